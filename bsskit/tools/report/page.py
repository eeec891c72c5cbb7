"""The report's text. Everything that enters the page passes through ``escape``."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

import numpy as np

from ...core.arrays import RealArray
from ...core.errors import InputError
from ...diarization.turns import Turn
from ...io.faults import ChannelFault
from ...io.recording import Recording
from ..evaluation.scores import NO_SIR, evaluate
from ..tracks import Track
from . import media
from .html import listing, picture, resource, table, write_html

_EXCERPT_SECONDS = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Account:
    """All that the report tells of a separation."""

    title: str
    mixture: Recording
    faults: Sequence[ChannelFault]
    microphone: int
    sources: dict[str, Recording]  # by file name
    tracks: Sequence[Track]  # in the same order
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
    span = _liveliest_span(mixture)
    channels = mixture.excerpt(*span)
    sources = np.array([source.excerpt(*span)[0] for source in account.sources.values()])
    truths = [each.excerpt(*span)[min(microphone, each.n_channels - 1)] for each in account.truths]
    headings, *rows = account.table
    scores = (
        _scores(np.array(truths), sources, channels[microphone], [*account.sources])
        if truths
        else ""
    )
    cost = _cost(account.costs)
    body = [
        listing("Findings", account.findings) + _faults(account),
        table(([n, *row] for n, row in enumerate(rows, 1)), ["", *headings]),
        _turns(account),
        _tracks(account, channels, sources),
        f'<div class="columns"><section>{cost}{scores}</section>',
        f"<section><h2>Settings</h2>{table(account.settings.items())}</section></div>",
    ]
    write_html(path, account.title, _summary(account, span), body, resource("players.js"))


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


def _faults(account: Account) -> str:
    if not account.faults:
        return ""
    url = media.faults_url(account.faults, account.mixture)
    return picture("Microphones", url, "What befell each microphone when")


def _turns(account: Account) -> str:
    if account.turns is None:
        return ""
    url = media.turns_url(account.turns, len(account.sources), account.mixture.seconds)
    return picture("Who spoke when", url, "Turns of each source")


def _tracks(account: Account, channels: RealArray, sources: RealArray) -> str:
    """Each track beside its microphone. One gain and one colour scale serve all."""
    mixture = account.mixture
    own = [list(mixture.indices).index(track["microphone"]) for track in account.tracks]
    sounds = np.stack([channels[own], sources, channels[own] - sources], axis=1)
    sounds *= 0.9 / (abs(sounds).max() or 1)
    unseen = {m: media.levels(mixture, m) for m in set(own)}
    loudest = max(levels.max() for levels in unseen.values())

    def spectrogram(title: str, levels: RealArray) -> str:
        url = media.spectrogram_url(levels, loudest, mixture)
        return _figure(title, f'<img alt="Spectrogram" src="{url}">')

    sections = ["<p>A player goes on from where the last one stopped, so switch to compare.</p>"]
    for track, m, (name, source), heard in zip(
        account.tracks, own, account.sources.items(), sounds, strict=True
    ):
        microphone = f"Microphone {track['microphone'] + 1}, in {track['inputs'][0]}"
        players = "".join(
            _figure(title, f'<audio controls src="{media.sound_url(sound, mixture.rate)}"></audio>')
            for title, sound in zip(
                [microphone, "The track", "What was removed"], heard, strict=True
            )
        )
        sections += [
            f'<section><h2>{escape(name)}</h2><div class="players">{players}</div>',
            spectrogram(microphone, unseen.pop(m)) if m in unseen else "",
            spectrogram("The track", media.levels(source, 0)) + "</section>",
        ]
    return "\n".join(sections)


def _figure(caption: str, content: str) -> str:
    return f"<figure><figcaption>{escape(caption)}</figcaption>{content}</figure>"


def _cost(costs: RealArray) -> str:
    return picture("Cost", media.cost_url(costs), "Cost by iteration") if len(costs) else ""


def _scores(truths: RealArray, sources: RealArray, mixture: RealArray, names: list[str]) -> str:
    try:
        scores = evaluate(truths, sources, mixture)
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
