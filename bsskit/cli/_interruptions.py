"""The signals to stop end the command by an exception, so that it clears up."""

import signal
from _thread import interrupt_main
from threading import Timer
from traceback import walk_stack
from types import FrameType

from ..io.staging import STOP_SIGNALS

_PAUSE_SECONDS = 0.02


def heed_interruptions() -> None:
    for number in STOP_SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as in the background, or under nohup
            signal.signal(number, _interrupt)


def _interrupt(number: int, frame: FrameType | None) -> None:
    """The compiler calls Python back from C, where an exception is printed and lost: wait."""
    modules = (str(each.f_globals.get("__name__")) for each, _ in walk_stack(frame))
    if not any(name.startswith("llvmlite.binding.") for name in modules):
        raise KeyboardInterrupt
    Timer(_PAUSE_SECONDS, interrupt_main, [number]).start()
