"""The options that several commands share, and their groups in the help."""

import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

import bsskit

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]
PATH = click.Path(path_type=Path, readable=False)  # the library words its own complaints


def option(usage: str, help: str, type: Any = None, *, name: str = "", **more: Any) -> Decorator:
    """Declare an option as its help shows it, such as "-o --output FOLDER", with any default."""
    words = usage.split()
    metavar = None if words[-1].startswith("-") else words.pop()
    names = [*words, name] if name else words
    more |= {"show_default": "default" in more}
    return click.option(*names, metavar=metavar, help=help, type=type, **more)


def flag(usage: str, help: str, *, name: str = "") -> Decorator:
    """Declare a flag. A pair such as "--moving/--no-moving" is None unless one is given."""
    names = [usage, name] if name else [usage]
    return click.option(*names, is_flag=True, default=None if "/" in usage else False, help=help)


def _all_of(*decorators: Decorator) -> Decorator:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def output(**default_or_required: Any) -> Decorator:
    folder = option("-o --output FOLDER", "Where to write.", PATH, **default_or_required)
    return _all_of(folder, overwrite)


def _channel_indices(text: str) -> list[int]:
    """Turn text such as 2-5,7 into indices, which count from 0."""
    indices: list[int] = []
    for item in text.split(","):
        match = re.fullmatch(r" *([1-9][0-9]{0,3})(?:-([1-9][0-9]{0,3}))? *", item)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise ValueError("write numbers from 1 and rising ranges, such as 2-5,7")
        indices += range(int(match[1]) - 1, int(match[2] or match[1]))
    return indices


def _count_or_auto(text: str) -> int | str:
    if text != "auto" and not re.fullmatch(r" *[-+]?[0-9]+ *", text):
        raise ValueError("write a whole number, or auto")
    return text if text == "auto" else int(text)


def _number_or_own(text: str) -> int | str:
    if text != "own" and not (text.strip().isdecimal() and int(text)):
        raise ValueError("write a microphone's number, counted from 1, or own")
    return text if text == "own" else int(text) - 1


overwrite = flag("--overwrite", "Replace earlier outputs.")
microphone = option(
    "--mic N", "The reference microphone, counted from 1.  [default: 1]", click.IntRange(1)
)

runner = _all_of(
    option("--workers N", "How many processes.  [default: one a core]", int),
    option("--scheduler ADDRESS", "Run on this Dask scheduler's workers instead."),
)

RAW_FORMATS = "s16le", "s24le", "s32le", "f32le"
_OUTPUT_FORMATS = "wav", "wav16", "wav24", "flac", "mp3", "opus"

separation = _all_of(
    option(
        "--method NAME",
        "A preset: speech for people talking, or see `bsskit plugins`.  "
        "[default: auto, unless --model or --updater]",
    ),
    option("--model SPEC", "A source model, such as t-psdtf:n_bases=8,dof=1."),
    option("--updater SPEC", "A demixing updater, such as vcd."),
    option("--swapper SPEC", "What proposes to swap bands between sources, such as band-swap."),
    option("--spatial SPEC", "A spatial model in the updater's place, such as local-gaussian."),
    option("--start SPEC|FILE", "A start, such as staged, or saved filters to go on from."),
    option("--scaling SPEC", "How the sources get their scale back."),
    option("--renderer SPEC", "From the filters to the sources, such as wiener."),
    option(
        "--sources N|auto",
        "How many, or auto to count them.  [default: one a microphone]",
        _count_or_auto,
        name="n_sources",
    ),
    option("--guide FILE|SPEC", "Who speaks when: RTTM, Audacity labels or a diarizer."),
    flag(
        "--denoise/--no-denoise",
        "Leave the background out of the sources.  [default: only speech does]",
    ),
    option(
        "--max-reduction DB",
        "Lower bleed and noise by at most this much, such as 15.  [default: no limit]",
        float,
    ),
    flag("--dereverb", "Take the late reverberation out of them."),
    option(
        "--taps SECONDS",
        "How much of the past predicts the reverberation.  [default: up to 0.5]",
        float,
        name="taps_seconds",
    ),
    option(
        "--delay SECONDS",
        "How much of the nearest past is left out of that.  [default: from 0.064]",
        float,
        name="delay_seconds",
    ),
    flag(
        "--moving/--no-moving",
        "Let the filters follow sources that move.  [default: only speech does, if need be]",
    ),
    option(
        "--channels 2-5,7",
        "Which to use, counted from 1 through all files. With --rate, first say how many "
        "there are: --channels 8 --channels 2-5.",
        _channel_indices,
        multiple=True,
    ),
    option("--rate HZ", "Of raw input.", click.IntRange(1)),
    flag("--join", "Join the files that a recorder split."),
    flag("--no-sync", "Leave offsets and drift between channels alone."),
    flag("--no-mend", "Leave echoes and failing microphones alone."),
    option(
        "--mic N|own",
        "The reference microphone, or each source's own.  [default: 1, or own if need be]",
        _number_or_own,
    ),
    flag("--keep-order", "Keep the parts' order of sources, not loudest first."),
    option("--seed S", "For the model's random start.  [default: 0]", int),
    option("--iterations N", "How many iterations.", int, name="n_iter"),
    option("--demix-steps N", "Demixing steps in each iteration.", int),
    flag("--guard", "Take a VCD step wherever the updater's would raise the cost."),
    option("--stft SETTINGS", "Such as window_seconds=0.128,overlap=0.75,window=hann."),
    option("--max-frames N", "Learn from at most this many frames.", int),
    option(
        "--dtype",
        "The precision to learn in; float32 speeds up long loops.  [default: float64]",
        click.Choice(["float64", "float32"]),
    ),
    option(
        "--format NAME",
        f"Of the tracks: {', '.join(_OUTPUT_FORMATS)}. Give it again for raw input: "
        f"{', '.join(RAW_FORMATS)}.  [default: float wav; s16le for raw input]",
        click.Choice(_OUTPUT_FORMATS + RAW_FORMATS),
        multiple=True,
    ),
    option(
        "--name TEMPLATE",
        "Of the tracks' files, with {n}, {name} and {input}.  [default: source_{n}]",
    ),
    flag("--rest", "Also write what the tracks leave: the room tone."),
    flag("--images", "Also write each source as every microphone hears it."),
    flag("--turns", "Also write who spoke when, as turns.rttm."),
    flag("--labels", "The same for Audacity, as labels.txt."),
    flag("--report", "Also write report.html."),
)


def separation_keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Turn the options of `separation` that were given into keywords of `separate_file`."""
    from ..core.registry.specs import build, parse

    given = {
        name: value
        for name, value in (options | _split_raw_options(options)).items()
        if value is not None and (value is not False or name in ("moving", "denoise"))
    }
    if "mic" in given:
        given["reference"] = given.pop("mic")
    for stage in "sync", "mend":
        if given.pop(f"no_{stage}", False):
            given[stage] = False
    if "start" in given and _names_a_file(given["start"]):
        given["start"] = bsskit.Filters.load(given["start"])
    if "stft" in given:
        given["stft"] = build("--stft", bsskit.STFT, parse(f"--stft:{given['stft']}")[1])
    return given


def _split_raw_options(options: dict[str, Any]) -> dict[str, Any]:
    """Sort out --channels and --format, which also describe raw input, as they do for `stream`."""
    rate, channels, raw = options["rate"], list(options["channels"]), None
    of_input = [name for name in options["format"] if name in RAW_FORMATS]
    of_output = [name for name in options["format"] if name not in RAW_FORMATS]
    if rate or of_input:
        if not (rate and channels and len(channels[0]) == 1):
            raise bsskit.InputError(
                "for raw samples, give --rate HZ and --channels N, their number"
            )
        raw = {"rate": rate, "channels": channels.pop(0)[0] + 1}
        raw |= {"format": of_input[-1]} if of_input else {}
    chosen, name = channels[-1] if channels else None, of_output[-1] if of_output else None
    return {"rate": None, "raw": raw, "channels": chosen, "format": name}


def _names_a_file(start: str) -> bool:
    """Tell saved filters from a spec. A registered start wins over a file of the same name."""
    if start.partition(":")[0].strip() in bsskit.registered("start"):
        return False
    return os.path.lexists(start) or start.endswith(".npz") or os.sep in start


def expand_folders(paths: Iterable[Path], stem: str) -> list[Path]:
    """Let a folder stand for its numbered files, such as ``source_1.wav``."""
    from ..io.staging import find_numbered

    files = []
    for path in paths:
        found = find_numbered(path, stem, "*") if path.is_dir() else [path]
        if not found:
            raise bsskit.InputError(
                f"the folder {path} has no {stem}_1.wav: name the files themselves"
            )
        files += found
    return files


_GROUPS = {
    "Everyday options": "--output --method --max-reduction --sources --format --name --report "
    "--overwrite",
    "The input": "--takes --channels --join --rate --no-sync --no-mend",
    "Talkers, noise and echo": "--mic --guide --denoise --moving --dereverb --taps --delay",
    "More outputs": "--rest --turns --labels --images --keep-order --reference --save-filters",
    "Building a separator": "--model --updater --swapper --spatial --start --filters --scaling "
    "--renderer --iterations --demix-steps --guard --seed --stft --max-frames --dtype",
}


class GroupedCommand(click.Command):
    """A command whose help is in groups, with the options that an audio editor needs first."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            max(param.opts, key=len): record
            for param in self.get_params(ctx)
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx))
        }
        groups = {
            title: [records.pop(name) for name in flags.split() if name in records]
            for title, flags in _GROUPS.items()
        }
        for title, rows in (groups | {"Running": list(records.values())}).items():
            with formatter.section(title):
                formatter.write_dl(rows)
