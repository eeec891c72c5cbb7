"""Options that several commands share."""

import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

import bsskit

Command = Callable[..., Any]
PATH = click.Path(path_type=Path, readable=False)  # the library words its own complaints


def _all_of(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def output(default: str | None) -> Callable[[Command], Command]:
    fallback: dict[str, Any] = (
        {"default": default, "show_default": True} if default else {"required": True}
    )
    return _all_of(
        click.option(
            "-o", "--output", type=PATH, metavar="FOLDER", help="Where to write.", **fallback
        ),
        click.option("--overwrite", is_flag=True, help="Replace earlier outputs."),
    )


def _numbers(text: str) -> list[int]:
    """From 2-5,7 to indices."""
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


microphone = click.option(
    "--mic",
    type=click.IntRange(1),
    metavar="N",
    help="The reference microphone, counted from 1.  [default: 1]",
)

runner = _all_of(
    click.option(
        "--workers", type=int, metavar="N", help="How many processes.  [default: one a core]"
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers instead."
    ),
)

RAW_FORMATS = "s16le", "s24le", "s32le", "f32le"
_OUTPUT_FORMATS = "wav", "wav16", "wav24", "flac", "mp3", "opus"

separation = _all_of(
    click.option(
        "--method",
        metavar="NAME",
        help="A preset: speech for people talking, or see `bsskit plugins`.  "
        "[default: auto, unless --model or --updater]",
    ),
    click.option(
        "--model", metavar="SPEC", help="A source model, such as t-psdtf:n_bases=8,dof=1."
    ),
    click.option("--updater", metavar="SPEC", help="A demixing updater, such as vcd."),
    click.option(
        "--spatial", metavar="SPEC", help="A spatial model in its place, such as local-gaussian."
    ),
    click.option(
        "--start",
        metavar="SPEC|FILE",
        help="A start, such as staged, or saved filters to go on from.",
    ),
    click.option("--scaling", metavar="SPEC", help="How the sources get their scale back."),
    click.option(
        "--renderer", metavar="SPEC", help="From the filters to the sources, such as wiener."
    ),
    click.option(
        "--sources",
        "n_sources",
        type=_count_or_auto,
        metavar="N|auto",
        help="How many, or auto to count them.  [default: one a microphone]",
    ),
    click.option(
        "--guide",
        metavar="FILE|SPEC",
        help="Who speaks when: RTTM, Audacity labels or a diarizer.",
    ),
    click.option(
        "--denoise/--no-denoise",
        default=None,
        help="Leave the background out of the sources.  [default: only speech does]",
    ),
    click.option(
        "--max-reduction",
        type=float,
        metavar="DB",
        help="Lower bleed and noise by at most this much, such as 15.  [default: no limit]",
    ),
    click.option("--dereverb", is_flag=True, help="Take the late reverberation out of them."),
    click.option(
        "--taps",
        "taps_seconds",
        type=float,
        metavar="SECONDS",
        help="How much of the past predicts the reverberation.  [default: up to 0.5]",
    ),
    click.option(
        "--delay",
        "delay_seconds",
        type=float,
        metavar="SECONDS",
        help="How much of the nearest past is left out of that.  [default: from 0.064]",
    ),
    click.option(
        "--moving/--no-moving",
        default=None,
        help="Let the filters follow sources that move.  [default: only speech does, if need be]",
    ),
    click.option(
        "--channels",
        type=_numbers,
        multiple=True,
        metavar="2-5,7",
        help="Which to use, counted from 1 through all files. With --rate, first say how many "
        "there are: --channels 8 --channels 2-5.",
    ),
    click.option("--rate", type=click.IntRange(1), metavar="HZ", help="Of raw input."),
    click.option("--join", is_flag=True, help="The files follow each other in time."),
    click.option("--no-sync", is_flag=True, help="Leave offsets and drift between channels alone."),
    click.option("--no-mend", is_flag=True, help="Leave echoes and failing microphones alone."),
    click.option(
        "--mic",
        type=_number_or_own,
        metavar="N|own",
        help="The reference microphone, or each source's own.  [default: 1, or own if need be]",
    ),
    click.option(
        "--keep-order", is_flag=True, help="Keep the parts' order of sources, not loudest first."
    ),
    click.option(
        "--seed", type=int, metavar="S", help="For the model's random start.  [default: 0]"
    ),
    click.option("--iterations", "n_iter", type=int, metavar="N", help="How many iterations."),
    click.option("--demix-steps", type=int, metavar="N", help="Demixing steps in each iteration."),
    click.option(
        "--guard", is_flag=True, help="Take a VCD step wherever the updater's would raise the cost."
    ),
    click.option(
        "--stft", metavar="SETTINGS", help="Such as window_seconds=0.128,overlap=0.75,window=hann."
    ),
    click.option(
        "--max-frames", type=int, metavar="N", help="Learn from at most this many frames."
    ),
    click.option(
        "--dtype",
        type=click.Choice(["float64", "float32"]),
        help="The precision to learn in; float32 speeds up long loops.  [default: float64]",
    ),
    click.option(
        "--format",
        type=click.Choice(_OUTPUT_FORMATS + RAW_FORMATS),
        multiple=True,
        metavar="NAME",
        help=f"Of the tracks: {', '.join(_OUTPUT_FORMATS)}. Give it again for raw input: "
        f"{', '.join(RAW_FORMATS)}.  [default: wav, which is float, and s16le]",
    ),
    click.option(
        "--name",
        metavar="TEMPLATE",
        help="Of the tracks' files, with {n}, {name} and {input}.  [default: source_{n}]",
    ),
    click.option("--rest", is_flag=True, help="Also write what the tracks leave: the room tone."),
    click.option(
        "--images", is_flag=True, help="Also write each source as every microphone hears it."
    ),
    click.option("--turns", is_flag=True, help="Also write who spoke when, as turns.rttm."),
    click.option("--labels", is_flag=True, help="The same for Audacity, as labels.txt."),
    click.option("--report", is_flag=True, help="Also write report.html."),
)


def separation_keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Turn the options of `separation` into keywords of `separate_file`."""
    from ..separation.separator import with_a_method

    return with_a_method(given_keywords(options))


def given_keywords(options: dict[str, Any]) -> dict[str, Any]:
    from ..core.registry.specs import build, parse

    given = {
        name: value
        for name, value in (options | _about_formats(options)).items()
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


def _about_formats(options: dict[str, Any]) -> dict[str, Any]:
    """--channels and --format also describe raw input, as they do for `stream`."""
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
    """A registered start wins over a file of the same name."""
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
