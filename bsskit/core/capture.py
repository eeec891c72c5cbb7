"""Capturing Python's warnings in one thread, while other threads capture their own."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from .errors import scoped

Receiver = Callable[[Warning | str], object]

_receiver: ContextVar[Receiver | None] = ContextVar("receiver", default=None)
_lock = threading.Lock()
_installed = ExitStack()
_n_capturing = 0


@contextmanager
def capturing_warnings(receiver: Receiver) -> Iterator[None]:
    """Give the receiver each warning of this context that no filter ignores or raises.

    `warnings.catch_warnings` changes the whole process, so the first thread to come enters it for
    all, and the last to go leaves it.
    """
    global _n_capturing
    with _lock:
        if not _n_capturing:
            _install()
        _n_capturing += 1
    try:
        with scoped(_receiver, receiver):
            yield
    finally:
        with _lock:
            _n_capturing -= 1
            if not _n_capturing:
                _installed.close()


def _install() -> None:
    _installed.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", append=True)  # or only the first thread would hear of each
    show = warnings.showwarning

    def dispatch(message: Warning | str, *place: Any, **more: Any) -> None:
        if receiver := _receiver.get():
            receiver(message)
        else:
            show(message, *place, **more)

    warnings.showwarning = dispatch
