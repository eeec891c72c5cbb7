"""Ctrl-C and SIGTERM both end the command by an exception, so that it clears up."""

import signal
from _thread import interrupt_main
from threading import Timer
from traceback import walk_stack
from types import FrameType

_PAUSE_SECONDS = 0.02


def heed_interruptions() -> None:
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores it
        signal.signal(signal.SIGINT, _interrupt)


def _interrupt(number: int, frame: FrameType | None) -> None:
    """The compiler calls Python back from C, where an exception is printed and lost: wait."""
    modules = (str(each.f_globals.get("__name__")) for each, _ in walk_stack(frame))
    if not any(name.startswith("llvmlite.binding.") for name in modules):
        raise KeyboardInterrupt
    Timer(_PAUSE_SECONDS, interrupt_main, [number]).start()
