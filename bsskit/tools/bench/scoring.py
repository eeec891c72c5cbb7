"""Scoring a method's outputs on a case."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from ...core.arrays import IndexArray, RealArray
from ...io.reading import open_audio
from ..bss_eval import Correlations, channel_reader, improvement
from ..metrics import METRICS, USUAL_METRICS, check_room_for_stoi, stoi
from .cases import RecordedCase

# For so few sources SIR and SAR cost little, so they are logged in case a rerun asks for them.
_FEW_SOURCES = 3


def score(
    case: RecordedCase, outputs: list[Path], microphones: list[int], metrics: Collection[str] = ()
) -> dict[str, list[float]]:
    """Return each source's scores by metric, at each output's own microphone if possible.

    Outputs are matched to sources by SDR. A source without one scores zero.
    """
    assert case.mixture
    count, heard = len(case.images), np.array(microphones)
    are_mono = open_audio(case.images[0]).n_channels == 1
    wants_all = count <= _FEW_SOURCES or not {"sir", "sar"}.isdisjoint(metrics)
    tables: dict[str, RealArray] = {}
    for microphone in {0} if are_mono else set(microphones):
        (some,) = np.nonzero(are_mono | (heard == microphone))
        own = (case.microphones if are_mono else ()) or [microphone] * count
        files = [
            *((path, microphone) for path in case.images),
            *((case.mixture, m) for m in own),
            *((outputs[k], 0) for k in some),
        ]
        correlations = case.correlate(files)
        for name, table in _tables(correlations, wants_all).items():
            tables.setdefault(name, np.empty((count, len(outputs))))[:, some] = table
    sources, matches = _matching(tables["sdr"])
    scores = {name: np.zeros(count) for name in [*tables, *metrics]}
    for name, table in tables.items():
        scores[name][sources] = table[sources, matches]
    for n, k in zip(sources, matches, strict=True) if "stoi" in metrics else ():
        check_room_for_stoi(2, correlations.n_samples)
        pair = channel_reader([(case.images[n], microphones[k]), (outputs[k], 0)])
        reference, estimate = np.hstack(list(pair()))
        scores["stoi"][n] = stoi(reference, estimate, open_audio(outputs[k]).rate)
    return {name: values.tolist() for name, values in scores.items()}


def sdr_improvements(correlations: Correlations) -> RealArray:
    """Return each source's SDR improvement, for signals in the order that `_tables` takes."""
    table, own = _tables(correlations, False)["sdr"], np.zeros(len(correlations.by_lag))
    sources, matches = _matching(table)
    own[sources] = table[sources, matches]
    return own


def _tables(correlations: Correlations, with_sir_and_sar: bool) -> dict[str, RealArray]:
    """Return the scores (source, output) by metric, with NaN for a silent output.

    The correlated signals are the sources, the microphone of each source, and the outputs.
    """
    count = len(correlations.by_lag)
    ratios = correlations.ratios() if with_sir_and_sar else [correlations.sdr()]
    found = dict(zip(USUAL_METRICS, ratios, strict=False))
    is_sounding, tables = correlations.energies[2 * count :] > 0, {}
    for name, ratio in (found | {"si-sdr": correlations.si_sdr()}).items():
        before, after = np.hsplit(ratio, [count])
        if METRICS[name].is_improvement:
            after = improvement(after, before.diagonal()[:, None])
        tables[name] = np.where(is_sounding, after, np.nan)
    return tables


def _matching(gains: RealArray) -> tuple[IndexArray, IndexArray]:
    """Return the sources that get an output, and those outputs, for the highest sum of gains."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    (sounding,) = np.nonzero(~np.isnan(gains[0]))
    sources, matches = linear_sum_assignment(gains[:, sounding], maximize=True)
    return sources, sounding[matches]
