from bsskit_smooth import Smooth

import bsskit
from bsskit.testing import check


def test_keeps_its_promises():
    check(Smooth())


def test_is_found_by_name():
    assert bsskit.create("model", "smooth:bins=2") == Smooth(bins=2)
