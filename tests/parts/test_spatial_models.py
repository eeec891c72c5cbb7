"""Spatial models in the loop: against dense formulas, with any source model and any renderer."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from built_in_parts import MODELS
from helpers import RATE, bursts, complex_noise, never_rises, on_bursts, scene, snr, told
from hypothesis import given
from hypothesis import strategies as st

import bsskit
from bsskit import testing
from bsskit.core.grid import assumed_grid
from bsskit.core.spatial_step import SpatialStep
from bsskit.dsp.spatial.matrices import normalised
from bsskit.separation.builtin import bsskit_methods
from bsskit.testing.spatial import work_together

CROWD = scene(3, 2, seconds=3)
NOISY = bsskit.mix(bursts(2, 3), RATE, "convolutive:rt60=0.05,n_channels=3", snr=15)
UNCOUPLED = ["laplace", "gauss", "subband", "nmf", "primed-nmf", "t-nmf", "ggd-nmf"]


def problem(n_channels, n_sources, background):
    rng, shape = np.random.default_rng(0), (11, 21)
    roots = complex_noise(rng, shape[0], n_sources + background, n_channels, 2 * n_channels)
    noise = rng.uniform(0.1, 0.2, shape) if background else None
    observation = bsskit.Observation(
        complex_noise(rng, n_channels, *shape), assumed_grid(*shape), noise
    )
    return observation, normalised(roots @ roots.conj().swapaxes(2, 3))


SIZES = pytest.mark.parametrize("sizes", [(2, 3, False), (3, 2, True), (5, 4, True)])


@SIZES
def test_the_local_gaussian_model_is_the_dense_one(sizes):
    (observation, B), model, (M, N, _) = problem(*sizes), bsskit.LocalGaussian(), sizes
    x, w = observation.mixture, np.random.default_rng(1).uniform(0.5, 2, (N, 11, 21))
    state = model.weigh(model.init(observation, B), w)
    v = np.concatenate([1 / w, [observation.background]]) if sizes[2] else 1 / w
    C = np.einsum("nij,inab->nijab", v, B)
    inverse = np.linalg.inv(C.sum(axis=0))
    u = np.einsum("ijab,bij->ija", inverse, x)
    cost = -np.linalg.slogdet(inverse)[1].sum() + np.einsum("aij,ija->", x.conj(), u).real
    assert model.cost(state) == pytest.approx(cost, rel=1e-12)
    moments = C + C @ (u[..., None] * u[..., None, :].conj() - inverse) @ C
    powers = np.einsum("inab,nijba->nij", np.linalg.inv(B), moments).real / M
    np.testing.assert_allclose([*model.powers(state)][-1], powers[:N], rtol=1e-9)


@SIZES
def test_the_cacg_model_is_the_dense_one(sizes):
    (observation, B), model, (M, N, _) = problem(*sizes), bsskit.CACG(), sizes
    x, state = observation.mixture, model.init(observation, B)
    priors = np.repeat(state.weights[:, None], 11, axis=1)
    if sizes[2]:
        priors = np.concatenate([priors * (1 - state.points.noise), [state.points.noise]])
    q = np.einsum("aij,inab,bij->nij", x.conj(), np.linalg.inv(B), x).real
    joint = priors / np.linalg.det(B).real.T[..., None] / q**M
    assert model.cost(state) == pytest.approx(-np.log(joint.sum(axis=0)).sum(), rel=1e-4)
    shares, stepped = joint / joint.sum(axis=0), model.step(state)
    better = normalised(np.einsum("nij,aij,bij->inab", shares / q, x, x.conj()))
    np.testing.assert_allclose(model.covariances(stepped), better, atol=1e-3)
    weights = shares[:N].sum(axis=1)
    np.testing.assert_allclose(stepped.weights, weights / weights.sum(axis=0), atol=1e-4)


def test_a_gaussian_model_adds_nothing_to_the_likelihood():
    placing, model = (
        SpatialStep(spatial := bsskit.LocalGaussian(), *problem(2, 3, False)),
        bsskit.NMF(),
    )
    estimates = next(placing.proposals())
    placing.begin(model, state := model.init(estimates, np.random.default_rng(0)), estimates)
    assert placing.cost(model, state, estimates) == pytest.approx(spatial.cost(placing.state))


@pytest.mark.parametrize("name", UNCOUPLED)
@given(example=testing.examples(), data=st.data())
def test_the_cost_never_rises_at_any_step(name, example, data):
    work_together(data.draw(MODELS[name]), bsskit.LocalGaussian(), example)


@dataclass(frozen=True)
class Cauchy(bsskit.SourceModel):
    """A third party's, which reads the values and may want the whole grid."""

    whole_grid: bool = False
    descends = True

    def cost(self, state, estimates):
        assert not self.whole_grid or estimates.shape[1] == estimates.grid.whole_shape[0]
        return 2 * np.log(0.01 + abs(estimates.values) ** 2).sum()

    def precision(self, state, estimates):
        return bsskit.Precision.diagonal(2 / (0.01 + abs(estimates.values) ** 2))


@pytest.mark.parametrize("model", ["nmf", "subband", Cauchy(), Cauchy(whole_grid=True)], ids=str)
def test_any_model_drives_a_crowd(model):
    mixture = np.fft.irfft(np.fft.rfft(CROWD.mixture)[:, :12000], 48000)  # with an empty band
    separator = bsskit.Separator(
        model,
        spatial="local-gaussian",
        n_sources=3,
        n_iter=4,
        stft=bsskit.STFT(0.128, 0.75, "hann"),
    )
    result = separator.separate(mixture, RATE)
    assert separator.descends
    assert len(result.costs) == 5
    assert never_rises(result.costs)
    truths = np.fft.irfft(np.fft.rfft(CROWD.images[:, 0])[:, :12000], 48000)
    assert snr(truths, result.sources) > 7


class Random(bsskit.SourceModel):
    def init(self, estimates, rng):
        return rng.lognormal(sigma=3, size=estimates.shape)

    def cost(self, state, estimates):
        return float((state * estimates.power).sum())

    def precision(self, state, estimates):
        return bsskit.Precision.diagonal(state)


@pytest.mark.parametrize("max_frames", [384, 50])
def test_the_source_model_matters_under_speech(max_frames):
    usual, random = (
        snr(
            NOISY.images[:, 0],
            told(bsskit.separate, NOISY.mixture, RATE, "speech", max_frames=max_frames, **model)[
                0
            ].sources,
        )
        for model in ({}, {"model": Random()})
    )
    assert usual > random + 3


@pytest.mark.parametrize("method", ["speech", "mnmf", "cacgmm"])
@on_bursts
def test_a_method_is_a_choice_of_parts_whose_callbacks_see_what_is_rendered(method):
    seen = []
    result = bsskit.separate(
        CROWD.mixture, RATE, method, n_sources=3, n_iter=3, callback=seen.append
    )
    assert [each.cost for each in seen] == result.costs[1:].tolist()
    assert np.array_equal(seen[-1].result().sources, result.sources)
    assert not np.array_equal(seen[0].result().sources, result.sources)
    again = pickle.loads(
        pickle.dumps(replace(result, separator=replace(result.separator, callback=None)))
    )
    assert np.array_equal(again.separator.separate(CROWD.mixture, RATE).sources, result.sources)


CHANGES = {
    "model": "t-nmf",
    "updater": "iss",
    "spatial": "cacg",
    "start": "staged:iva_steps=1,ica_steps=1",
    "scaling": "minimal-distortion",
    "renderer": "wiener",
    "guide": [("a", 0, 1), ("b", 1, 2)],
    "n_iter": 1,
}


@pytest.mark.parametrize(
    ("method", "n_sources"),
    [*((name, None) for name in bsskit_methods()), ("auto", 3), ("speech", 3)],
)
def test_a_part_that_was_asked_for_is_used_or_refused_by_name(method, n_sources):
    mixture = scene(2, 3 - bool(n_sources), seconds=2, rate=4000).mixture
    settings = {"n_iter": 2} | ({} if method == "wpe" else {"n_sources": n_sources or 2})

    def separated(**changes):
        return told(bsskit.separate, mixture, 4000, method, **settings | changes)[0]

    usual = separated()
    for kind, part in CHANGES.items():
        if kind == "spatial" and method == "cacgmm":
            part = "local-gaussian"
        try:
            sources = separated(**{kind: part}).sources
        except bsskit.InputError as error:
            refusal = str(error)
        else:
            assert not np.array_equal(sources, usual.sources), kind
            continue
        assert kind in refusal or str(part).partition(":")[0] in refusal


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "t-psdtf"}, "the model t-psdtf couples bins"),
        ({"updater": "ip", "guard": True}, "leave out the updater ip and guard"),
        ({"model": "nmf", "spatial": "cacg"}, "cacg takes no source model"),
        ({"dereverb": "joint"}, "learns no demixing filters"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.Separator(**{"spatial": "local-gaussian"} | settings)


@pytest.mark.parametrize(
    "settings",
    [{"updater": "iss"}, {"guard": True}, {"model": "t-psdtf", "updater": "vcd"}],
    ids=str,
)
@on_bursts
def test_speech_learns_filters_first_if_their_parts_are_asked_for(settings):
    result = bsskit.separate(NOISY.mixture, RATE, "speech", n_sources=2, **settings)
    assert snr(NOISY.images[:, 0], result.sources) > 10
    with pytest.raises(bsskit.InputError, match="learns no demixing filters"):
        bsskit.separate(CROWD.mixture, RATE, "speech", n_sources=3, **settings)


def test_a_separator_shows_only_the_parts_that_run():
    chosen = bsskit.Separator(spatial="cacg")
    assert "VCD" not in repr(chosen)
    assert eval(repr(chosen), {name: getattr(bsskit, name) for name in bsskit.__all__}) == chosen
    assert bsskit.Separator(denoise=True) != bsskit.Separator(denoise=True, renderer="linear")


@pytest.mark.parametrize("method", ["speech", "cacgmm"])
@on_bursts
def test_the_settings_of_full_rank_are_used(method):
    settings = {"n_sources": 3, "renderer": "full-rank:max_bases=2,n_steps=1"}
    result = bsskit.separate(CROWD.mixture, RATE, method, **settings)
    assert (result.state.bases.shape[2], len(result.costs)) == (2, 2)


def test_filters_that_cannot_begin_a_crowd_say_so():
    separator = bsskit.Separator("nmf", "ip", renderer="full-rank", n_sources=3, n_iter=2)
    assert "no bearing on the sources" in told(separator.separate, CROWD.mixture, RATE)[1]


class OwnWiener(bsskit.Renderer):
    """From the public covariances and variances alone."""

    def sources(self, state, estimates):
        C = np.einsum("nij,inab->nijab", estimates.variances, estimates.covariances)
        u = np.linalg.solve(C.sum(axis=0), estimates.mixture.transpose(1, 2, 0)[..., None])
        return (C[: estimates.shape[0]] @ u)[..., estimates.channels.reference, 0]


@pytest.mark.parametrize("spatial", ["local-gaussian", "cacg"])
def test_a_renderer_gets_covariances_and_variances_in_the_inputs_units(spatial):
    mixture, settings = (
        1e3 * NOISY.mixture * [[1], [5], [0.2]],
        {"n_sources": 2, "denoise": True, "spatial": spatial},
    )
    own, built_in = (
        bsskit.separate(mixture, RATE, renderer=renderer, **settings).sources
        for renderer in (OwnWiener(), "full-rank:suppression=1")
    )
    assert snr(built_in, own) > 60
    powers = []

    class Meter(bsskit.Linear):
        def sources(self, state, estimates):
            expected = np.einsum("nij,inmm->m", estimates.variances, estimates.covariances).real
            powers.append([expected, (abs(estimates.mixture) ** 2).sum(axis=(1, 2))])
            return estimates.values

    bsskit.separate(mixture, RATE, renderer=Meter(), **settings)
    np.testing.assert_allclose(*np.sum(powers, axis=0), rtol=0.3)


def test_covariances_need_a_spatial_model_and_the_kit_finds_one():
    with pytest.raises(bsskit.InputError, match="only a spatial model"):
        bsskit.separate(NOISY.mixture, RATE, renderer=OwnWiener())
    notes = []
    testing.check(OwnWiener(), examples=4, n_channels=2, noted=notes.append)
    assert "local-gaussian" in " ".join(notes)


@pytest.mark.parametrize("renderer", ["mvdr", "gev", "linear", "wiener", "cacgmm"])
@on_bursts
def test_every_renderer_follows_speech(renderer):
    result = bsskit.separate(NOISY.mixture, RATE, "speech", renderer=renderer, images=True)
    unseparated = snr(NOISY.images[:, 0], NOISY.mixture[[0, 0]])
    assert snr(NOISY.images[:, 0], result.sources) > unseparated + 6
    np.testing.assert_allclose(result.images[:, 0], result.sources, atol=1e-9)


class Idle(bsskit.CACG):
    def step(self, state):
        return state


class Forgetful(bsskit.LocalGaussian):
    def step(self, state):
        return replace(state, covariances=np.roll(state.covariances, 1, axis=0))


@pytest.mark.parametrize(
    ("part", "reason"), [(Idle(), "nearer to the sources"), (Forgetful(), "raised")]
)
def test_the_kit_catches_faulty_spatial_models(part, reason):
    with pytest.raises(testing.CheckFailure, match=reason):
        testing.check(part, examples=8)
