"""Limits that the built-in models have in common."""

from ...core.errors import check_integer, check_number

# ε, added to every variance. It is part of the cost, so the proofs of descent cover it.
FLOOR = 1e-6


def check_bases(n_bases: int) -> None:
    check_integer("n_bases", n_bases, 1, 1000)


def check_floor(floor: float) -> None:
    check_number("floor", floor, 1e-15, 1.0)
