"""Running a kernel on the cores that bsskit may use."""

from collections.abc import Callable

from .._kernels.jit import is_disabled
from .._kernels.threads import share_out
from .cores import get_threads
from .errors import InputError

if is_disabled():
    raise InputError("bsskit's kernels exist only as machine code: unset NUMBA_DISABLE_JIT")


def in_parallel(task: Callable[..., None], n_items: int, *args: object) -> None:
    """Call ``task(start, stop, *args)`` on ranges that cover all the items."""
    share_out(get_threads(), task, n_items, *args)
