"""Verify a part, and watch the kit catch a false promise. Needs the testing extra."""

from custom_part import SphericalPower

from bsskit.testing import CheckFailure, check

check(SphericalPower(shape=0.4), examples=20, passed=lambda name: print("ok", name))

try:
    check(SphericalPower(shape=1.5))  # convex, so its tangent is no bound
except CheckFailure as failure:
    print("caught:", failure)
