"""Separation of the recordings in $BSSKIT_DATA."""

import numpy as np
import pytest
import soundfile
from built_in_parts import NINE_PAIRINGS
from helpers import RATE, data_folder, never_rises, read_sources, real_case, snr, write
from scipy.signal import fftconvolve

import bsskit


def improvement(case, sources):
    return bsskit.evaluate(case.images[:, 0], sources, case.mixture).sdr_improvement.mean()


@pytest.mark.slow
def test_t_ipsdta_on_the_papers_pairs(tmp_path):
    scores = []
    for name in "pair-female-130ms-1m-a", "pair-female-130ms-1m-b":
        case = real_case(name)
        path = write(tmp_path / f"{name}.wav", case.mixture)
        for seed in range(3):
            result = bsskit.separate_file(
                path, tmp_path / "out", "t-ipsdta", seed=seed, overwrite=True
            )
            assert never_rises(result.costs)
            scores.append(improvement(case, read_sources(tmp_path / "out")))
    assert np.mean(scores) >= 9


def test_band_swap_mends_a_pair_on_which_t_ipsdta_fails():
    case = real_case("pair-female-130ms-5cm")
    plain, swapped = (
        bsskit.separate(case.mixture, RATE, "t-ipsdta", n_iter=40, swapper=swapper)
        for swapper in (None, "band-swap")
    )
    assert never_rises(swapped.costs)
    assert swapped.costs[-1] < plain.costs[-1]
    assert improvement(case, plain.sources) < 3 < 10 < improvement(case, swapped.sources)


@pytest.mark.parametrize(("model", "updater"), NINE_PAIRINGS)
@pytest.mark.filterwarnings("ignore:the cost may rise")
def test_the_nine_pairings_separate(model, updater):
    case = real_case("pair-female-130ms-1m-b")
    assert (
        improvement(case, bsskit.Separator(model, updater).separate(case.mixture, RATE).sources) > 2
    )


@pytest.mark.parametrize(
    ("group", "mean", "least"),
    [("pair", 15.5, 8.6), ("trio", 10.2, 0), ("quad", 7, 0), ("array", 17.3, 0), ("music", 6.5, 0)],
)
def test_auto(group, mean, least):
    """The means are those of README.md and docs/results.md."""
    scores = []
    for folder in sorted(data_folder().glob(f"cases/{group}-*")):
        case = real_case(folder.name)
        result = bsskit.separate(case.mixture, RATE, n_sources=len(case.images))
        assert never_rises(result.costs)
        scores.append(improvement(case, result.sources))
    assert np.mean(scores) == pytest.approx(mean, abs=1)
    assert min(scores) >= least


def in_a_room(room, talkers, microphones):
    """Return 10 s of mixture, and each talker's first 50 ms at the first microphone."""
    folder, images, early = data_folder() / "ingredients", [], []
    for position, talker in enumerate(talkers, 1):
        voice = soundfile.read(folder / f"talkers/{talker}.flac", 10 * RATE)[0]
        h = soundfile.read(folder / f"rooms/{room}/position_{position}.flac")[0].T[microphones]
        voice /= voice.std() * np.linalg.norm(h[0])
        images.append(fftconvolve(voice[None], h)[:, : len(voice)])
        early.append(fftconvolve(voice, h[0, : abs(h[0]).argmax() + RATE // 20])[: len(voice)])
    return np.sum(images, axis=0), np.array(early)


def test_taps_take_out_a_measured_rooms_reverberation():
    """The recorded cases lack the early sound to score against, so this mixes its own."""
    scores = []
    for room in "rwcp-470ms", "reverb-700ms":
        mixture, early = in_a_room(room, ["female-clb", "male-bdl"], [0, 2, 4, 6])
        sources = bsskit.separate(mixture, RATE, n_sources=2, dereverb=True).sources
        scores.append(bsskit.evaluate(early, sources, mixture).sdr_improvement.mean())
    assert np.mean(scores) == pytest.approx(18.3, abs=1)


def test_speech_and_denoising():
    scores = {"speech": [], "denoise": []}
    for name in "pair-female-130ms-1m-a", "pair-male-250ms-1m-a", "array-4mic-300ms":
        case = real_case(name)
        hiss = np.random.default_rng(0).standard_normal(case.mixture.shape)
        noisy = bsskit.Mix(case.mixture + 0.3 * case.mixture.std() * hiss, case.images)
        denoised = bsskit.separate(noisy.mixture, RATE, n_sources=2, denoise=True)
        talkers = bsskit.separate(case.mixture, RATE, "speech", reference=0)
        scores["denoise"].append(improvement(noisy, denoised.sources))
        scores["speech"].append(improvement(case, talkers.sources))
    assert np.mean(scores["speech"]) == pytest.approx(16.7, abs=1)
    assert np.mean(scores["denoise"]) == pytest.approx(11.8, abs=1)


def test_a_crowd():
    """Likewise."""
    scores = []
    for folder in sorted(data_folder().glob("sisec3/*/")):
        images = np.array([soundfile.read(path)[0].T for path in sorted(folder.glob("image_*"))])
        case = bsskit.Mix(images.sum(axis=0), images)
        scores.append(improvement(case, bsskit.separate(case.mixture, RATE, n_sources=3).sources))
    assert np.mean(scores) == pytest.approx(13.2, abs=1)


def test_the_stream():
    scores = []
    for name in "pair-female-130ms-1m-a", "pair-male-250ms-1m-a", "array-4mic-300ms":
        case = real_case(name)
        stream = bsskit.Stream(RATE, len(case.mixture), 2)
        sources = np.hstack([stream.process(case.mixture), stream.flush()])
        settled = bsskit.Mix(case.mixture[:, 5 * RATE :], case.images[..., 5 * RATE :])
        scores.append(improvement(settled, sources[:, 5 * RATE :]))
    assert np.mean(scores) == pytest.approx(11.2, abs=1)


@pytest.mark.slow
def test_t_ipsdta_after_the_staged_start():
    for name, least in ("pair-female-130ms-5cm", 13), ("pair-male-470ms", 8):
        case = real_case(name)
        result = bsskit.separate(case.mixture, RATE, "t-ipsdta-staged")
        assert never_rises(result.costs)
        assert improvement(case, result.sources) > least


@pytest.mark.parametrize("method", ["auto", "ilrma", "auxiva"])
def test_more_microphones_help(method):
    case = real_case("array-8mic-470ms")
    with_all, with_two = (
        improvement(case, bsskit.separate(x, RATE, method, n_sources=2).sources)
        for x in (case.mixture, case.mixture[[0, -1]])
    )
    assert with_all > with_two + 1


@pytest.mark.parametrize("pattern", ["speech-and-music-mic?.wav", "two-talkers-7ch.wav"])
def test_recordings_without_references(command, pattern):
    paths = sorted(data_folder().glob(f"recordings/{pattern}"))
    command("separate", *paths, "-o", "out", "--sources", 2)
    sources, heard = read_sources("out"), soundfile.read(paths[0], always_2d=True)[0][:, 0]
    assert abs(np.corrcoef(sources)[0, 1]) < 0.1
    assert np.corrcoef(sources.sum(axis=0), heard)[0, 1] > 0.9
    assert sources[1].std() > 0.1 * sources[0].std()


@pytest.mark.parametrize("name", ["pair-female-130ms-1m-b", "pair-male-300ms"])
def test_four_minutes_do_as_well_as_ten_seconds_of_them(name):
    """With as few frames as 48 kHz leaves room for."""
    mixed = real_case(name)
    whole = bsskit.separate(np.tile(mixed.mixture[:, :159001], 24), RATE, max_frames=128)
    sources = whole.filters.apply(mixed.mixture, RATE), bsskit.separate(mixed.mixture, RATE).sources
    by_all, by_a_part = (snr(mixed.images[:, 0], each) for each in sources)
    assert by_all > by_a_part - 2
