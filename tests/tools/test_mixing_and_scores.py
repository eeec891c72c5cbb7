import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, bursts, write
from mir_eval.separation import bss_eval_sources
from numpy.testing import assert_allclose
from pystoi import stoi
from scipy.signal import resample_poly

import bsskit

SOURCES = np.random.default_rng(0).normal(size=(2, 2 * RATE))


def test_given_gains():
    mixed = bsskit.mix(SOURCES, RATE, "instantaneous:gains=[[1,0.5],[0,2],[3,1]]")
    assert_allclose(mixed.mixture, np.array([[1, 0.5], [0, 2], [3, 1]]) @ SOURCES)
    assert_allclose(mixed.images[1, 0], 0.5 * SOURCES[1])


def test_given_responses(command):
    responses = np.random.default_rng(1).normal(size=(2, 3, 50))
    for n in range(2):
        write(f"dry{n}.wav", SOURCES[n, : RATE * (n + 1)]), write(f"room{n}.wav", responses[n])
    command("mix", "dry0.wav", "dry1.wav", "--response", "room0.wav", "--response", "room1.wav")
    mixture, first, second = (
        soundfile.read(f"mixed/{name}.wav")[0].T for name in ("mixture", "image_1", "image_2")
    )
    assert_allclose(second[2], np.convolve(SOURCES[1], responses[1, 2])[: 2 * RATE], atol=1e-4)
    assert_allclose(first + second, mixture, atol=1e-4)


def test_drawn_responses_decay_as_asked():
    impulse = np.eye(1, RATE)
    response = bsskit.mix(impulse, RATE, bsskit.Convolutive(rt60=0.4)).mixture[0]
    early, late = (np.sum(response[start : start + 1600] ** 2) for start in (100, 3300))
    assert 10 * np.log10(early / late) == pytest.approx(30, abs=1.5)
    assert not np.allclose(
        bsskit.mix(impulse, RATE).mixture, bsskit.mix(impulse, RATE, seed=1).mixture
    )


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("instantaneous:gains=[[1,2,3]]", "for 3 sources, but 2"),
        ("instantaneous:gains=[[1,2],[3]]", "must be an array"),
        ("instantaneous:gains=[[1,2]],n_channels=2", "give only those"),
        ("convolutive:rt60=-1", "rt60"),
        ("convolutive:n_channels=0", "n_channels"),
    ],
)
def test_bad_mixers(spec, message):
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.mix(SOURCES, RATE, spec)


def test_scores_of_a_known_leak_and_noise():
    noise = np.random.default_rng(1).normal(size=SOURCES.shape)
    estimates = SOURCES[::-1] + 0.1 * SOURCES + 0.01 * noise
    scores = bsskit.evaluate(SOURCES, estimates, SOURCES.sum(axis=0))
    assert scores.order.tolist() == [1, 0]
    assert_allclose(
        [scores.sdr, scores.sir, scores.sdr_improvement, scores.sir_improvement], 20, atol=0.3
    )
    assert_allclose(scores.sar, 40, atol=0.3)
    assert bsskit.evaluate(SOURCES, estimates).sdr_improvement is None


@pytest.mark.parametrize(
    ("references", "estimates", "message"),
    [
        (SOURCES * [[1], [0]], SOURCES, "reference 2 is silent"),
        (SOURCES, SOURCES * [[0], [1]], "estimate 1 is silent"),
        (SOURCES, SOURCES[:, 1:], "32000 samples and the estimates have 31999"),
        (SOURCES, SOURCES[:1], "2 references for 1 estimates"),
        (SOURCES[[0, 0]], SOURCES, "repeats another"),
        (SOURCES, SOURCES * [[1], [np.nan]], "estimate 2 .*NaN"),
        (SOURCES[:, :100], SOURCES[:, :100], "too short"),
        (SOURCES.T, SOURCES.T, "transpose"),
    ],
)
def test_what_cannot_be_scored(references, estimates, message):
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.evaluate(references, estimates)


def test_mix_separate_and_evaluate(command):
    dry = [write(f"dry{n}.wav", source) for n, source in enumerate(bursts())]
    command("mix", *dry, "--mixer", "convolutive:rt60=0.05")
    command("separate", "mixed/mixture.wav", "--mic", 2)
    words = ["evaluate", "separated", "-r", "mixed", "-m", "mixed/mixture.wav", "--mic", 2]
    scores = json.loads(command(*words, "--json").out)
    assert min(scores["sdr_improvement"]) > 15
    assert f"{scores['sdr'][0]:.2f}" in command(*words).out.splitlines()[1]

    write("short.wav", SOURCES[0])
    assert "short.wav has 32000" in command("evaluate", "short.wav", "-r", dry[0], status=2).err
    alone = json.loads(command("evaluate", dry[0], "-r", dry[0], "--json").out)
    assert alone["sir"] == [None]


def test_the_demo(command):
    printed = command("demo").out
    mixture, *signals = (
        soundfile.read(f"bsskit-demo/{name}.wav", always_2d=True)[0][:, 0]
        for name in ("mixture", "image_1", "image_2", "source_1", "source_2")
    )
    measured = bsskit.evaluate(signals[:2], signals[2:], mixture).sdr_improvement.mean()
    assert measured > 10
    assert f"SDR improvement: {measured:.1f} dB" in printed
    command("demo")
    assert Path("bsskit-demo-2/source_1.wav").exists()


def test_scores_do_not_depend_on_the_level(pair):
    truths, estimates = pair.images[:, 0], pair.images[:, 0] + 0.1 * pair.mixture[1]
    quiet = bsskit.evaluate(1e-6 * truths, estimates)
    assert quiet.sdr == pytest.approx(bsskit.evaluate(truths, estimates).sdr)


def test_scoring_heeds_the_memory_limit(pair, monkeypatch):
    monkeypatch.setenv("BSSKIT_MEMORY_GB", "0.01")
    with pytest.raises(bsskit.InputError, match="score fewer sources"):
        bsskit.evaluate(pair.images[:, 0], pair.mixture)


@pytest.mark.filterwarnings("ignore:mir_eval.separation:FutureWarning")
@pytest.mark.parametrize(
    ("n_sources", "n_samples", "upsampling"), [(1, 3000, 1), (3, 2**17 + 300, 1), (2, 9000, 3)]
)
def test_scores_are_those_of_mir_eval(n_sources, n_samples, upsampling):
    """Across a block's end too, and for references that lack the upper band."""
    rng = np.random.default_rng(n_sources)
    dry = resample_poly(rng.laplace(size=(n_sources, n_samples)), upsampling, 1, axis=1)
    echoes = rng.normal(size=(n_sources, n_sources, 900)) * 0.01 * 0.995 ** np.arange(900)
    echoes[..., 7] += np.roll(np.eye(n_sources), 1, axis=0)
    estimates = bsskit.mix(dry, RATE, bsskit.Convolutive(echoes)).mixture
    estimates += 0.01 * rng.normal(size=dry.shape)
    mixture = dry.sum(axis=0) + 0.1 * rng.normal(size=dry.shape[1])
    *theirs, order = bss_eval_sources(dry, estimates)
    before = bss_eval_sources(dry, np.tile(mixture, (n_sources, 1)), False)

    ours = bsskit.evaluate(dry, estimates, mixture)
    assert ours.order.tolist() == order.tolist()
    assert_allclose([ours.sdr, ours.sir, ours.sar], theirs, atol=1e-3)
    assert_allclose(ours.sdr_improvement, theirs[0] - before[0], atol=1e-3)
    assert_allclose(ours.sar_improvement, theirs[2] - before[2], atol=1e-3)


def test_a_perfect_estimate_has_a_finite_score():
    scores = bsskit.evaluate(SOURCES, SOURCES[::-1])
    assert scores.order.tolist() == [1, 0]
    assert ((scores.sdr > 120) & (scores.sdr <= 130)).all()


def test_more_than_eight_sources_are_matched():
    truths, noise = np.random.default_rng(0).normal(size=(2, 9, 6000))
    order = [3, 0, 8, 1, 7, 2, 6, 4, 5]
    assert bsskit.evaluate(truths[order], truths + 0.01 * noise).order.tolist() == order


def test_the_command_scores_in_memory_that_does_not_grow(command):
    peaks = []
    for n_samples in 2**19, 2**22:
        truth, noise = 0.1 * np.random.default_rng(0).normal(size=(2, n_samples))
        files = write("estimate.wav", truth + 0.1 * noise), "-r", write("truth.wav", truth)
        tracemalloc.start()
        printed = command("evaluate", *files, "--json").out
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert json.loads(printed)["sdr"] == pytest.approx([20], abs=0.05)
    assert peaks[1] < 1.1 * peaks[0]


def test_si_sdr_and_stoi_are_as_defined(command):
    truths, rng = bursts(2, 3), np.random.default_rng(0)
    mixture = truths.sum(axis=0)
    estimates = [[0.1, -3], [2, 0.2]] @ truths + 0.01 * rng.normal(size=truths.shape)

    def si_sdr(truth, estimate):
        target = truth * (estimate @ truth) / (truth @ truth)
        return 10 * np.log10((target @ target) / ((estimate - target) @ (estimate - target)))

    scores = bsskit.evaluate(truths, estimates, mixture, metrics=["si-sdr", "stoi"], rate=RATE)
    for name, metric in ("si_sdr", si_sdr), ("stoi", lambda *pair: stoi(*pair, RATE)):
        after = np.array(list(map(metric, truths, estimates[::-1])))
        assert_allclose(getattr(scores, name), after, atol=1e-6)
        gains = after - [metric(truth, mixture) for truth in truths]
        assert_allclose(getattr(scores, f"{name}_improvement"), gains, atol=1e-6)

    words = [write(f"e{n}.wav", each) for n, each in enumerate(estimates)]
    words += [f"--reference={write(f'r{n}.wav', each)}" for n, each in enumerate(truths)]
    lines = command("evaluate", *words, "--metric", "STOI", "--metric", "si-sdr").out.splitlines()
    assert lines[0].split()[2:] == ["STOI", "SI-SDR"]
    assert lines[-1].split() == ["mean", f"{scores.stoi.mean():.3f}", f"{scores.si_sdr.mean():.2f}"]


@pytest.mark.parametrize(
    ("n_samples", "settings", "message"),
    [
        (RATE, {}, "needs the sample rate"),
        (2000, {"rate": 96000}, "over 0.4 s of sound"),
        (round(0.405 * RATE), {"rate": RATE}, "over 0.4 s of sound"),
    ],
)
def test_stoi_is_refused_where_it_is_not_defined(n_samples, settings, message):
    signals = SOURCES[:, :n_samples]
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.evaluate(signals, signals, metrics="stoi", **settings)
