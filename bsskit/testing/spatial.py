"""Checks of a spatial model, alone and with a source model."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import ComplexArray
from ..core.estimates import Estimates
from ..core.parts import Observation, SourceModel, SpatialModel
from ..core.precision import spatial_covariances
from ..core.spatial_step import NoSourceModel, SpatialStep
from ..dsp.spatial.matrices import adjoint, normalised, whitening
from ..parts.models.nmf import NMF
from ..parts.models.primed_nmf import PrimedNMF
from ..separation.separator import Separator
from .assertions import (
    Unsuitable,
    require,
    require_array,
    require_no_rise,
    require_reproducible,
    unmodified,
)
from .example import Example, complex_noise
from .problems import EasyMixture, estimates_of

_N_ITER = 4
_CONTRAST = 1000  # of a source's power in and between its turns
_RECOVERED_DB = 10  # the least SNR of a separated source
_FRAMES_A_TURN = 30
_SILENT_ACTIVITY = 0.003  # as a guide has it outside a source's turns
_GUIDED_SHARE = 0.7  # of the power, at least, that goes to the sources that a guide names


def output_is_finite(spatial: SpatialModel, example: Example) -> None:
    observation, B = _problem(example)
    with unmodified(observation=observation, covariances=B):
        first = spatial.init(observation, B)
        if spatial.takes_a_source_model:
            *_, power = spatial.powers(first)
            first = spatial.weigh(first, 1 / (power + 1e-3))
        before = _outcome(spatial, first)
        covariances, variances, _ = _outcome(spatial, spatial.step(first))
    is_unchanged = all(map(np.array_equal, before, _outcome(spatial, first)))
    require(is_unchanged, "step() modified the state in place")
    require_array(covariances, B.shape, "the array of covariances")
    require_array(variances, (B.shape[1], *observation.mixture.shape[1:]), "the array of variances")
    require(np.min(variances) >= 0, "a variance is negative")
    sizes = abs(covariances).max(axis=(2, 3), keepdims=True)
    require((abs(covariances - adjoint(covariances)) <= 1e-8 * sizes).all(), "B is not Hermitian")
    require(np.linalg.eigvalsh(covariances).min() > 0, "B is not positive definite")


def reproduces_and_pickles(spatial: SpatialModel, example: Example) -> None:
    require_reproducible(
        spatial, lambda part: _outcome(part, _run(_source_model_for(part), part, example))
    )


def steps_never_raise_the_cost(spatial: SpatialModel, example: Example) -> None:
    work_together(_source_model_for(spatial), spatial, example)


def work_together(model: SourceModel, spatial: SpatialModel, example: Example) -> None:
    """The cost is finite after every step and, if both promise so, no higher."""
    if model.coupled or not (spatial.takes_a_source_model or isinstance(model, NoSourceModel)):
        raise Unsuitable("these two are never paired")
    estimates = estimates_of(example)
    if model.precision(model.init(estimates, example.rng()), estimates).penalty:
        raise Unsuitable("a penalty is for demixing filters")
    _run(model, spatial, example)


def learns_where_the_sources_are(spatial: SpatialModel, example: Example) -> None:
    """Begin from covariances in which each source has a good part of the others."""
    known = EasyMixture.of(example, _CONTRAST, _FRAMES_A_TURN)
    whitener = whitening(spatial_covariances(known.mixture), example.n_channels)[0]
    directions = (whitener @ known.mixing).swapaxes(1, 2)
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    true = directions[..., None] * directions[..., None, :].conj()
    white = Estimates(whitener, known.mixture).values
    observation = Observation(white, known.estimates(example).grid)
    blurred = normalised(true + true.mean(axis=1, keepdims=True))
    B = spatial.covariances(
        _run(_source_model_for(spatial), spatial, example, (observation, blurred), 12)
    )
    before, after = (
        1 - np.einsum("inab,inba->in", each, true).real / np.einsum("inaa->in", each).real
        for each in (blurred, B)
    )
    worst = int((after / before).max(axis=1).argmax())
    require(
        (after < 0.7 * before).all(),
        f"its steps do not bring the covariances of bin {worst} nearer to the sources",
    )


def heeds_the_activity(spatial: SpatialModel, example: Example) -> None:
    """Give all sources one covariance, so that only the guide can tell whose a frame is."""
    known, n_sources = EasyMixture.of(example, _CONTRAST, _FRAMES_A_TURN), example.n_channels
    white = Estimates(whitening(spatial_covariances(known.mixture), n_sources)[0], known.mixture)
    alike = np.tile(np.eye(n_sources, dtype=np.complex128), (example.n_bins, n_sources, 1, 1))
    model = PrimedNMF(3) if spatial.takes_a_source_model else NoSourceModel()  # keeps a first guess
    for shift in 0, 1:  # whatever it does unguided fits at most one of these
        speaker = (known.variances[:, 0].argmax(axis=0) + shift) % n_sources
        speaks = speaker == np.arange(n_sources)[:, None]
        activity = np.where(speaks, 1, _SILENT_ACTIVITY)
        observation = Observation(white.values, known.estimates(example).grid, activity=activity)
        state = _run(model, spatial, example, (observation, alike))
        sizes = np.einsum("inaa->ni", spatial.covariances(state)).real
        power = np.einsum("ni,nij->nj", sizes, spatial.variances(state))
        share = (power * speaks).sum() / power.sum()
        require(
            share > _GUIDED_SHARE,
            f"where only observation.activity tells the sources apart, the one that is active gets "
            f"just {share:.0%} of the power: take the activity for a prior",
        )


def separates_frames_that_it_did_not_learn_from(spatial: SpatialModel, example: Example) -> None:
    known = EasyMixture.of(example, _CONTRAST, _FRAMES_A_TURN)
    separator = Separator(spatial=spatial, n_iter=_N_ITER, max_frames=2 * example.n_frames // 3)
    found = separator.separate_stft(known.mixture, rate=example.rate).sources
    truth = known.images[:, 0]
    errors = (abs(found[:, None] - truth) ** 2).sum(axis=(2, 3)).min(axis=0)
    snr = 10 * np.log10((abs(truth) ** 2).sum(axis=(1, 2)) / errors).min()
    require(snr > _RECOVERED_DB, f"a source of an easy mixture has an SNR of only {snr:.1f} dB")


def _source_model_for(spatial: SpatialModel) -> SourceModel:
    return NMF(3) if spatial.takes_a_source_model else NoSourceModel()


def _outcome(spatial: SpatialModel, state: object) -> list[Any]:
    return [np.array(get(state)) for get in (spatial.covariances, spatial.variances, spatial.cost)]


def _problem(example: Example) -> tuple[Observation, ComplexArray]:
    """Make up to one source more than there are channels, at times with background and guide."""
    estimates, rng = estimates_of(example), example.rng(9)
    x, n_sources = estimates.mixture, 1 + example.seed % (example.n_channels + 1)
    white = Estimates(whitening(spatial_covariances(x), len(x))[0], x).values
    observation = Observation(white, estimates.grid)
    if rng.random() < 0.5:
        observation = replace(observation, background=rng.uniform(0.01, 0.1, x.shape[1:]))
    if rng.random() < 0.5:
        activity = rng.choice([_SILENT_ACTIVITY, 1], (n_sources, x.shape[2]))
        observation = replace(observation, activity=activity)
    n_classes = n_sources + (observation.background is not None)
    roots = complex_noise(rng, x.shape[1], n_classes, len(x), len(x))
    return observation, normalised(roots @ adjoint(roots))


def _run(
    model: SourceModel,
    spatial: SpatialModel,
    example: Example,
    problem: tuple[Observation, ComplexArray] | None = None,
    n_iter: int = _N_ITER,
) -> Any:
    """Run the loop, and check the cost after each half. Every other time, take EM's powers."""
    observation, B = problem or _problem(example)
    spatial_step = SpatialStep(spatial, observation, B)
    estimates = next(spatial_step.proposals())
    state = model.init(estimates, example.rng())
    spatial_step.begin(model, state, estimates)
    cost = spatial_step.cost(model, state, estimates)
    for number in range(1, n_iter + 1):
        *longer, estimates = spatial_step.proposals()
        proposals = [*longer[:1], estimates] if number % 2 or problem else [estimates]
        for proposal in proposals:
            stepped = model.step(state, proposal)
            if spatial_step.accepts(model, stepped, proposal):
                break
        state, halfway = stepped, spatial_step.cost_of_the_trial
        spatial_step.step(model, state, estimates)
        before, cost = cost, spatial_step.cost(model, state, estimates)
        for step, ends in ("source", (before, halfway)), ("spatial", (halfway, cost)):
            if spatial.descends and model.descends:
                what = f"the {step} step of iteration {number}"
                require_no_rise(*ends, observation.mixture.size, what)
    return spatial_step.state
