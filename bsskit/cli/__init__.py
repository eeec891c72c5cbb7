"""The ``bsskit`` command. Its modules import the mathematics late, so that ``--help`` is quick."""

import gc
import io
import os
import sys
import warnings
from contextlib import suppress
from typing import NoReturn

import click

from .. import __version__
from ..core.errors import ON_COMMAND_LINE, InputError, listening, once, scoped
from ..core.limits import use_one_heap
from ._console import print_warning, raise_on_stop_signals, say
from .mix import demo, mix
from .plugins import check, plugins
from .scores import bench, evaluate
from .separate import batch, separate
from .stream import stream


@click.group(
    commands=[separate, stream, batch, mix, evaluate, bench, plugins, check, demo],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__)
def bsskit() -> None:
    """Separate the sources in a recording from two or more microphones."""


def run() -> NoReturn:
    """Call `main` in a process that does nothing else."""
    # Collecting cycles among Numba's many objects, as they load and at exit, would take a good
    # part of a short run.
    gc.set_threshold(200_000)
    use_one_heap()
    try:
        main()
    finally:
        gc.freeze()


def main() -> NoReturn:
    for console in sys.stdout, sys.stderr:
        # A file's name may not fit the terminal's encoding.
        if isinstance(console, io.TextIOWrapper):
            console.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: print_warning(str(message))
    raise_on_stop_signals()
    try:
        with scoped(ON_COMMAND_LINE, True), listening(print_warning), listening(once()):
            sys.exit(bsskit.main(prog_name="bsskit", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(2)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", 130)
    except InputError as error:
        _fail(str(error), 2)
    except MemoryError:
        _fail("out of memory: use fewer frames (--max-frames), channels or bases", 2)
    except Exception as error:
        if os.environ.get("BSSKIT_DEBUG"):
            raise
        _fail(f"unexpected {type(error).__name__}: {error} (BSSKIT_DEBUG=1 shows where)", 1)


def _fail(message: str, status: int) -> NoReturn:
    with suppress(OSError):  # the terminal may have closed
        say(message, error=True)
    sys.exit(status)
