"""Running a kernel on the cores that bsskit may use."""

from collections.abc import Callable

from .._kernels.threads import share_out
from .cores import get_threads


def in_parallel(task: Callable[..., None], n_items: int, *args: object) -> None:
    """Call ``task(start, stop, *args)`` on ranges that cover all the items."""
    share_out(get_threads(), task, n_items, *args)
