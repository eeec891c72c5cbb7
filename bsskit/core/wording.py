"""Messages in their reader's terms: flags or keywords, and files rather than channels."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)
# The file of each of the caller's channels, if there are several files
CHANNEL_FILES: ContextVar[Sequence[str]] = ContextVar("channel_files", default=())


@contextmanager
def setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    before = variable.set(value)
    try:
        yield
    finally:
        variable.reset(before)


def option(keyword: str, flag: str) -> str:
    """The one that the reader can use, such as ``n_sources=3`` or ``--sources 3``."""
    return flag if ON_COMMAND_LINE.get() else keyword


def sources_option(count: int) -> str:
    return option(f"n_sources={count}", f"--sources {count}")


def speech_option() -> str:
    return option("the method speech", "--method speech")


def channels_option(indices: Sequence[int]) -> str:
    numbers = ",".join(str(index + 1) for index in indices)
    return option(f"channels={list(indices)}", f"--channels {numbers}")


def channel_name(index: int) -> str:
    """As `channel_names`. Python counts from 0, so there a bare number comes with its index."""
    has_a_file = index < len(CHANNEL_FILES.get())
    return channel_names([index]) + ("" if has_a_file else option(f" (index {index})", ""))


def channel_names(indices: Sequence[int], word: str = "channel") -> str:
    """A file stands for all of its channels. Those are counted through all files."""
    files = CHANNEL_FILES.get()
    if max(indices) >= len(files):
        return f"{word}{'s' * (len(indices) > 1)} {', '.join(str(n + 1) for n in indices)}"
    others = {file for n, file in enumerate(files) if n not in indices}
    names = (f"{word} {n + 1} (in {files[n]})" if files[n] in others else files[n] for n in indices)
    return ", ".join(dict.fromkeys(names))
