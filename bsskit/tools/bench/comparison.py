"""The bench: several methods on the same cases, and how they compare."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...core.errors import InputError, check_integer, import_extra, listening, warn
from ...core.parts import Mixer
from ...io.manifest import OutputStaging
from ...io.staging import PathLike, Staging
from ..batch.runners import check_runner, run_all
from ..batch.search import audio_files
from ..mixing import DEMO_VOICES
from ..outputs import PAGE
from .cases import Case, recorded_cases
from .code import stamp_of_code
from .contenders import Given, as_contender
from .log import Log, digest
from .table import Comparison
from .talkers import Mixing, find_talkers
from .trial import Run, Trial

Methods = Given | Iterable[Given] | Mapping[str, Given]

USUAL_METHODS = "auto", "ilrma", "auxiva"
_USUAL_CASES = 20
_ONLY_THE_DEMO = (
    "these are only the demo's two synthetic voices, which show that a method runs, but little of "
    "how it does on people: give a folder of talkers"
)


def bench(
    folder: PathLike | None = None,
    methods: Methods = USUAL_METHODS,
    *,
    n_cases: int | None = None,
    mixer: Mixer | str | None = None,
    n_talkers: int | None = None,
    seconds: float | None = None,
    snr: float | None = None,
    seed: int | None = None,
    output: PathLike | None = None,
    report: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Run, int], object] | None = None,
) -> Comparison:
    """Score methods by their SDR improvement.

    Args:
        folder: Of cases with their true images, or of dry talkers to mix. Without one, the demo's
            voices are mixed.
        methods: A list, or a dict by label. Each is a name, parts joined by ``+``, a `Separator`, a
            dict of `separate`'s keywords, or a function from (mixture, rate, true count) to
            sources.
        n_cases: How many cases to score.
        mixer: For dry talkers: a `Mixer`, or its spec.
        n_talkers: In each mixture.
        seconds: The greatest length of a mixture.
        snr: By how many dB added noise is below the talkers.
        seed: For drawing the mixtures.
        output: A folder for the log of the runs, from which a rerun resumes.
        report: Whether to write a page into that folder.
        overwrite: Whether to repeat the runs that are in the log.
        workers: The number of processes.
        scheduler: The address of a Dask scheduler, in their place.
        progress: Is called with each run and the number of runs.

    Returns:
        The scores of every method on every case.
    """
    mixing = {"mixer": mixer, "n_talkers": n_talkers, "seconds": seconds, "snr": snr, "seed": seed}
    notes: list[str] = []

    def note(text: str) -> str:
        notes.append(text)
        return text

    if report and output is None:
        raise InputError("the report needs a folder: give output")
    with listening(note):
        cases = _cases(folder, n_cases, {k: v for k, v in mixing.items() if v is not None})
    log = None if output is None else Log(Path(output))
    may_replace, page = overwrite or bool(log), Path(output or "", PAGE)
    if report:
        import_extra("matplotlib", "report", "the report")
        with Staging(overwrite=may_replace) as staging:
            staging.probe(page)
    with listening(note):
        found = compare(cases, methods, log, overwrite, workers, scheduler, progress)
    found = replace(found, notes=notes)
    if report:
        from .page import write_page

        with OutputStaging(page.parent, overwrite=may_replace) as staging:
            write_page(staging.draft(page), str(folder or "The demo's voices"), found)
    return found


def compare(
    cases: Sequence[Case],
    methods: Methods,
    log: Log | None = None,
    afresh: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Run, int], object] | None = None,
) -> Comparison:
    check_runner(workers, scheduler)
    trials = _trials(cases, methods)
    keys = {(trial.case.name, trial.method): key for key, trial in trials}
    runs: dict[tuple[str, str], Run] = {}

    def take(run: Run) -> None:
        runs[run.case, run.method] = run
        if progress:
            progress(run, len(trials))

    for key, trial in trials:
        if log is not None and not afresh and (earlier := log.earlier(key)):
            take(replace(earlier, case=trial.case.name, method=trial.method))
    remaining = [trial for _, trial in trials if (trial.case.name, trial.method) not in runs]
    with closing(run_all(remaining, workers, scheduler)) as runner:
        for run in runner:
            if log is not None and run.status == "scored":
                log.add(keys[run.case, run.method], run)
            take(run)

    in_order = [runs[pair] for pair in keys]
    faults = {run.case: run.error for run in in_order if run.status == "unusable"}
    if len(faults) == len(cases):
        raise InputError("no case can be scored; {}: {}".format(*next(iter(faults.items()))))
    for case, fault in faults.items():
        warn(f"the case {case} is left out: {fault}")
    return Comparison.of(in_order, [])


def _cases(folder: PathLike | None, count: int | None, mixing: dict[str, Any]) -> Sequence[Case]:
    if count is not None:
        check_integer("n_cases", count, 1, 10**6)
    root = DEMO_VOICES if folder is None else Path(folder).resolve()
    if not root.is_dir():
        raise InputError(f"{folder} is not a folder; to score one recording, use `bsskit evaluate`")
    files = audio_files(root)
    if not (recorded := recorded_cases(root, files)):
        cases = Mixing(**mixing).cases(find_talkers(root, files), count or _USUAL_CASES)
        if folder is None:
            warn(_ONLY_THE_DEMO)
        return cases
    if mixing:
        raise InputError(f"the cases in {folder} are mixed already: leave out {', '.join(mixing)}")
    return recorded[:count]


def _trials(cases: Sequence[Case], methods: Methods) -> list[tuple[str, Trial]]:
    """Each with a key that changes with whatever its scores depend on."""
    contenders = {name: as_contender(given) for name, given in _by_label(methods).items()}
    own_code = stamp_of_code(bench)
    stamps = {name: digest(own_code, each.stamp()) for name, each in contenders.items()}
    return [
        (digest(of_the_case, stamps[name]), Trial(case, name, contender, stamps[name]))
        for case, of_the_case in ((case, digest(case.stamp())) for case in cases)
        for name, contender in contenders.items()
    ]


def _by_label(methods: Methods) -> dict[str, Given]:
    if isinstance(methods, Mapping):
        labels, given = [str(label) for label in methods], list(methods.values())
    else:
        is_one = isinstance(methods, str) or not isinstance(methods, Iterable)
        given = [methods] if is_one else list(methods)  # type: ignore[arg-type]
        labels = [_label(each, n) for n, each in enumerate(given, 1)]
    if not given:
        raise InputError("give at least one method")
    if len(set(labels)) < len(labels):
        raise InputError(f"the method {max(labels, key=labels.count)} is given twice")
    return dict(zip(labels, given, strict=True))


def _label(given: Given, number: int) -> str:
    return given if isinstance(given, str) else getattr(given, "__name__", f"method {number}")
