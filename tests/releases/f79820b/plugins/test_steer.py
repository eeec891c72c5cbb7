import numpy as np
import pytest
from bsskit_steer import Steer

import bsskit
from bsskit.testing import check

RATE = 16000
LINE = [(0, 0), (0.06, 0)]
SQUARE = [(0, 0), (0.06, 0), (0.06, 0.06), (0, 0.06)]


def scene(positions, azimuths):
    """Plane waves and a faint echo. The first talker is the quietest."""
    rng = np.random.default_rng(0)
    envelopes = np.repeat(rng.random((len(azimuths), 30)) ** 4, RATE // 5, axis=1)
    sources = (
        envelopes * rng.normal(size=envelopes.shape) * np.arange(1, len(azimuths) + 1)[:, None]
    )
    directions = np.array([np.cos(np.radians(azimuths)), np.sin(np.radians(azimuths))])
    leads = (np.array(positions) @ directions).T / 343 * RATE
    responses = np.sinc(np.arange(200) - 40 + leads[..., None])
    responses[..., 80:] += 0.01 * rng.normal(size=(*leads.shape, 120))
    return bsskit.mix(sources, RATE, bsskit.Convolutive(responses))


def first_snr(result, mixed, talker):
    truth = mixed.images[talker, 0]
    return 10 * np.log10(truth.var() / (result.sources[0] - truth).var())


@pytest.mark.parametrize("talker", [0, 1])
@pytest.mark.parametrize(("error", "settings"), [(0, {}), (3, {"weight": 0.002})])
@pytest.mark.parametrize(
    ("positions", "azimuths", "updater"),
    [(LINE, [50, 120], "vcd"), (LINE, [140, 80], "iss"), (SQUARE, [200, 320], "ip")],
)
def test_the_talker_there_comes_first_and_the_cost_never_rises(
    positions, azimuths, updater, error, settings, talker
):
    mixed = scene(positions, azimuths)
    model = Steer(positions, azimuths[talker] + error, **settings)
    separator = bsskit.Separator(model, updater, n_iter=30, n_sources=2, stft=bsskit.STFT(0.064))
    result = separator.separate(mixed.mixture, RATE)
    assert separator.descends
    assert (np.diff(result.costs) <= 1e-10 * abs(result.costs[0])).all()
    assert first_snr(result, mixed, talker) > 8


@pytest.mark.parametrize("talker", [0, 1, 2])
def test_after_a_start_that_has_separated_already(talker):
    azimuths = [10, 130, 250]
    mixed = scene(SQUARE, azimuths)
    spec = f"steer:positions={SQUARE},azimuth={azimuths[talker]},model=subband"
    result = bsskit.separate(mixed.mixture, RATE, model=spec, n_sources=3)
    assert first_snr(result, mixed, talker) > 10


@pytest.mark.parametrize("model", ["laplace", "nmf"])
def test_keeps_its_promises(model):
    check(Steer(LINE, 50, model=model), examples=10)


def test_the_penalty_makes_the_null():
    mixed = scene(LINE, [50, 120])
    hertz = np.linspace(0, RATE / 2, 513)
    d = np.exp(2j * np.pi * np.outer(hertz, [0, 0.06 * np.cos(np.radians(85)) / 343]))

    def response(weight):  # of the second source, to a direction where nobody is
        model = Steer(LINE, 85, weight=weight)
        separator = bsskit.Separator(model, n_iter=20, stft=bsskit.STFT(0.064))
        row = separator.separate(mixed.mixture, RATE).demixing[:, 1]
        return np.median(abs((row * d).sum(axis=1)) / np.linalg.norm(row, axis=1))

    assert response(1000) < 0.01 * response(1e-3)


@pytest.mark.parametrize(
    ("spec", "settings", "message"),
    [
        ("positions=[0,0.1,0.2],azimuth=0", {}, "3 positions for 2 microphones"),
        ("positions=[0,0],azimuth=0", {}, "its own place"),
        ("positions=near,azimuth=0", {}, "its own place"),
        ("positions=[0,0.1],azimuth=inf", {}, "finite"),
        ("positions=[0,0.1],azimuth=0,weight=0", {}, "weight"),
        ("positions=[0,0.1],azimuth=0,model=nnf", {}, "no model 'nnf'"),
        ("positions=[0,0.1],azimuth=0", {"n_sources": 1}, "a second source"),
    ],
)
def test_refusals(spec, settings, message):
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.separate(scene(LINE, [50, 120]).mixture, RATE, model=f"steer:{spec}", **settings)
