"""One batch at a time in a folder. The system frees the lock of a process that is killed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ...core.errors import InputError
from ...io.staging import Staging


@contextmanager
def locked(folder: Path, what: str) -> Iterator[None]:
    """Hold the lock named `what`, or refuse at once. A folder made for it goes if left empty."""
    path = folder / f".bsskit-{what}.lock"
    with Staging(overwrite=False) as staging:
        staging.scratch(folder).unlink()
        try:
            held = FileLock(path).acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"another batch is writing to {folder}: wait until it ends, or write somewhere else"
            ) from None
        with held:
            try:
                yield
            finally:
                with suppress(OSError):  # on Windows it is open, and the library removes it
                    path.unlink()
