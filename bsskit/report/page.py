"""The report's text. Everything that enters the page passes through ``escape``."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

import numpy as np

from ..audio.mishaps import Mishap
from ..audio.recording import Recording
from ..core.arrays import RealArray
from ..core.errors import InputError
from ..evaluation import NO_SIR, evaluate
from ..turns import Turn
from . import media
from .html import listing, picture, table, write_html

_EXCERPT_SECONDS = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Account:
    """All that the report tells of a separation."""

    title: str
    mixture: Recording
    mishaps: Sequence[Mishap]
    microphone: int
    sources: dict[str, Recording]  # by file name
    table: list[list[str]]  # a row of headings, and one for each source
    turns: list[Turn] | None
    truths: list[Recording]
    settings: dict[str, str]
    findings: list[str]
    costs: RealArray
    guard_share: float
    share_of_frames: float


def write_report(path: Path, account: Account) -> None:
    mixture, microphone = account.mixture, account.microphone
    tracks = [(mixture, microphone), *((source, 0) for source in account.sources.values())]
    titles = [f"Mixture, microphone {mixture.indices[microphone] + 1}", *account.sources]
    span = _liveliest_span(mixture)
    excerpts = np.array([recording.excerpt(*span)[channel] for recording, channel in tracks])
    truths = [each.excerpt(*span)[min(microphone, each.n_channels - 1)] for each in account.truths]
    headings, *rows = account.table
    scores = _scores(np.array(truths), excerpts, titles[1:]) if truths else ""
    cost = _cost(account.costs)
    body = [
        listing("Findings", account.findings) + _mishaps(account),
        table(([n, *row] for n, row in enumerate(rows, 1)), ["", *headings]),
        _turns(account),
        _tracks(titles, tracks, excerpts),
        f'<div class="columns"><section>{cost}{scores}</section>',
        f"<section><h2>Settings</h2>{table(account.settings.items())}</section></div>",
    ]
    write_html(path, account.title, _summary(account, span), body)


def _liveliest_span(recording: Recording) -> tuple[int, int]:
    length = _EXCERPT_SECONDS * recording.rate
    if recording.n_samples <= length:
        return 0, recording.n_samples
    starts = np.arange(0, recording.n_samples - length + 1, recording.rate)
    start = int(starts[recording.activity_between(starts, starts + length).argmax()])
    return start, start + length


def _summary(account: Account, span: tuple[int, int]) -> str:
    mixture = account.mixture
    text = f"{mixture.n_channels} microphones, {mixture.rate} Hz, {mixture.seconds:.1f} s."
    if span != (0, mixture.n_samples):
        start, end = (sample // mixture.rate for sample in span)
        text += f" The players and any scores cover {start} s to {end} s."
    if account.share_of_frames < 1:
        text += f" The filters were learned from {account.share_of_frames:.1%} of the frames."
    if account.guard_share:
        text += f" The guard replaced {account.guard_share:.1%} of the steps."
    return text


def _mishaps(account: Account) -> str:
    if not account.mishaps:
        return ""
    url = media.mishaps_url(account.mishaps, account.mixture)
    return picture("Microphones", url, "What befell each microphone when")


def _turns(account: Account) -> str:
    if account.turns is None:
        return ""
    url = media.turns_url(account.turns, len(account.sources), account.mixture.seconds)
    return picture("Who spoke when", url, "Turns of each source")


def _tracks(titles: list[str], tracks: list[tuple[Recording, int]], excerpts: RealArray) -> str:
    """One gain and one colour scale serve all tracks, so that they can be compared."""
    gain = 0.9 / (abs(excerpts).max() or 1)
    levels = [media.levels(*track) for track in tracks]
    sections = []
    for n, (recording, _) in enumerate(tracks):
        sound = media.sound_url(gain * excerpts[n], recording.rate)
        url = media.spectrogram_url(levels[n], levels[0].max(), recording)
        sections.append(
            f'<section><header><h2>{escape(titles[n])}</h2><audio controls src="{sound}"></audio>'
            f'</header><img alt="Spectrogram" src="{url}"></section>'
        )
    return "\n".join(sections)


def _cost(costs: RealArray) -> str:
    return picture("Cost", media.cost_url(costs), "Cost by iteration") if len(costs) else ""


def _scores(truths: RealArray, excerpts: RealArray, names: list[str]) -> str:
    try:
        scores = evaluate(truths, excerpts[1:], excerpts[0])
    except InputError as error:  # say, a talker is silent in the excerpt
        return f"<h2>Scores</h2><p>{escape(str(error))}</p>"
    columns = scores.sdr, scores.sir, scores.sar, scores.sdr_improvement
    rows = [
        [
            f"reference {n + 1}",
            names[match],
            *(f"{column[n]:.1f}" for column in columns if column is not None),
        ]
        for n, match in enumerate(scores.order)
    ]
    shown = table(rows, ["", "estimate", "SDR", "SIR", "SAR", "ΔSDR"])
    return f"<h2>Scores in dB</h2>{shown}" + f"<p>{NO_SIR}</p>" * (len(truths) == 1)
