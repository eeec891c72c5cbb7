"""The bench, which runs several methods on the same cases."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path

from ...core.errors import InputError, check_integer, import_extra, option, warn
from ...core.parts import Mixer
from ...io.manifest import OutputStaging, read_manifest
from ...io.staging import PathLike, check_writable
from ..files import noting_warnings
from ..metrics import checked_metrics
from ..outputs import PAGE
from ..runners import check_runner, run_all
from .audio import AUDIO, folder_names
from .cases import Case, RecordedCase
from .corpora import find_cases
from .log import BSSKIT_IN_KEYS, LOG, Log, Run, RunId, digest
from .methods import BenchMethod, Methods, label_methods
from .spreadsheet import holds_only, write_csv
from .sweep import Sweep, Variant, variants_of
from .table import Comparison
from .trial import Trial

DEFAULT_METHODS = "auto", "ilrma", "auxiva"
_MOST_RUNS = 10**6


def bench(
    folder: PathLike | None = None,
    methods: Methods = DEFAULT_METHODS,
    *,
    n_cases: int | None = None,
    mixer: Mixer | str | None = None,
    n_talkers: int | None = None,
    seconds: float | None = None,
    snr: float | None = None,
    seed: int | None = None,
    n_seeds: int | None = None,
    sweep: Sweep | None = None,
    metrics: str | Iterable[str] = "sdr",
    output: PathLike | None = None,
    report: bool = False,
    csv: PathLike | None = None,
    keep_audio: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Run, int], object] | None = None,
) -> Comparison:
    """Compare methods on the same cases.

    Args:
        folder: A folder of cases with their true images, of dry talkers to mix, or of a corpus
            laid out like LibriMix or WSJ0-2mix. Without one, the demo's voices are mixed.
        methods: A list, or a dict by label. Each is a name, parts joined by ``+``, a `Separator`, a
            dict of `separate`'s keywords, or a function from (mixture, rate, true count) to
            sources.
        n_cases: How many cases to score; by default 20 mixtures, or all recorded cases.
        mixer: A `Mixer` or its spec, for dry talkers.
        n_talkers: The number of talkers in each mixture.
        seconds: The greatest length of a mixture.
        snr: By how many dB added noise is below the talkers.
        seed: The seed that draws the mixtures.
        n_seeds: To run each method with the seeds from 0 to one less than this. A function gets
            them if it has a parameter ``seed``.
        sweep: Lists of values by setting, such as ``{"n_bases": [2, 4]}``. A method gets a row for
            each combination of those that it has, in its parts, its STFT or its keywords.
        metrics: Any of ``"sdr"``, ``"sir"``, ``"sar"``, ``"si-sdr"`` and ``"stoi"``. The methods
            are compared by the first. SDR, SIR and SI-SDR are improvements over the mixture.
        output: A folder for the log of the runs, from which a rerun resumes.
        report: Whether to write a page into that folder.
        csv: A file to write, with a row for each run.
        keep_audio: Whether to keep each run's tracks in the output folder.
        overwrite: Whether to repeat the runs that are in the log.
        workers: The number of processes; by default, one a core.
        scheduler: The address of a Dask scheduler, to use instead of local processes.
        progress: A function that is called with each run and the number of runs.

    Returns:
        The scores of every method on every case.
    """
    mixing = {"mixer": mixer, "n_talkers": n_talkers, "seconds": seconds, "snr": snr, "seed": seed}
    if (report or keep_audio) and output is None:
        raise InputError(f"the {'report' if report else 'audio'} needs a folder: give output")
    notes: list[str] = []
    with noting_warnings(notes):
        cases = find_cases(folder, n_cases, {k: v for k, v in mixing.items() if v is not None})
        out = Path(output or "")
        audio = out.resolve() / AUDIO if keep_audio else None
        experiment = Experiment.of(cases, methods, sweep, n_seeds, metrics, audio)
        log = None if output is None else Log(out)
        may_replace = overwrite or bool(log)
        if report:
            import_extra("matplotlib", "report", "the report")
            check_writable(out / PAGE, overwrite=may_replace)
        if csv is not None:
            _check_csv(Path(csv), out, overwrite, experiment)
        found = replace(experiment.run(log, overwrite, workers, scheduler, progress), notes=notes)
    if csv is not None:
        with OutputStaging(Path(csv).parent, overwrite=True) as staging:
            write_csv(staging.draft(csv), found)
            staging.note(Path(csv), cases=" ".join(experiment.case_stamps.values()))
    if report:
        from .page import write_page

        with OutputStaging(out, overwrite=True) as staging:
            write_page(staging, str(folder or "The demo's voices"), found)
    return found


def _check_csv(path: Path, output: Path, overwrite: bool, experiment: "Experiment") -> None:
    """Refuse now to replace a file that holds anything but this experiment's runs."""
    if path.resolve() in ((output / name).resolve() for name in (".", LOG, PAGE, AUDIO)):
        raise InputError(f"{path} is named for two different outputs")
    check_writable(path, overwrite=True)
    if overwrite or not path.exists():
        return
    # A case's name does not show how it was mixed.
    cases = read_manifest(path.parent).get(path.name, {}).get("cases", "").split()
    has_these_cases = set(cases) <= set(experiment.case_stamps.values())
    if not (has_these_cases and holds_only(path, experiment.trials, experiment.metrics)):
        raise InputError(
            f"{path} exists, and holds more than runs of this bench: delete it, or name another"
        )


@dataclass(frozen=True)
class Experiment:
    """Each variant of each method, on each case with each seed."""

    cases: Sequence[Case]
    variants: list[Variant]
    n_seeds: int | None  # without it, each method keeps its own seed
    metrics: list[str]
    audio: Path | None  # the folder in which to keep the tracks

    @classmethod
    def of(
        cls,
        cases: Sequence[Case],
        methods: Methods,
        sweep: Sweep | None = None,
        n_seeds: int | None = None,
        metrics: str | Iterable[str] = "sdr",
        audio: Path | None = None,
    ) -> "Experiment":
        variants = variants_of(label_methods(methods), {} if sweep is None else sweep)
        if n_seeds is not None:
            n_seeds = check_integer("n_seeds", n_seeds, 1)
            if seeded := [each.label for each in variants if each.method.is_seeded]:
                keyword = option("n_seeds", "--seeds")
                raise InputError(f"{seeded[0]} has a seed of its own: leave out that, or {keyword}")
        if len(cases) * len(variants) * (n_seeds or 1) > _MOST_RUNS:
            raise InputError(f"that is over {_MOST_RUNS} runs: give fewer cases, values or seeds")
        return cls(cases, variants, n_seeds, checked_metrics(metrics), audio)

    @cached_property
    def case_stamps(self) -> dict[str, str]:
        return {case.name: digest(case.stamp()) for case in self.cases}

    @cached_property
    def trials(self) -> dict[RunId, Trial]:
        return {(each.case.name, each.label, each.method.seed): each for each in self._trials()}

    def run(
        self,
        log: Log | None = None,
        afresh: bool = False,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Callable[[Run, int], object] | None = None,
    ) -> Comparison:
        check_runner(workers, scheduler)
        trials, runs = self.trials, dict[RunId, Run]()

        def record(run: Run) -> None:
            runs[place := (run.case, run.method, run.seed)] = run
            if log is not None and run.status == "scored":
                log.add(trials[place].key, run)
            if progress:
                progress(run, len(trials))

        n_old = 0
        for (case, label, seed), trial in trials.items():
            earlier = log.earlier(trial.key) if log and not afresh else None
            if log and earlier and trial.is_answered_by(earlier):
                record(replace(earlier, case=case, method=label, seed=seed))
                n_old += log.is_of_an_earlier_release(trial.key)
        if n_old:
            warn(
                f"an earlier release of bsskit made {n_old} of the runs, whose scores and times "
                f"may differ today: {option('overwrite=True', '--overwrite')} repeats them"
            )
        run_all([trials[each] for each in trials if each not in runs], workers, scheduler, record)

        in_order = [runs[each] for each in trials]
        faults = {run.case: run.error for run in in_order if run.status == "unusable"}
        if len(faults) == len(self.cases):
            first = self.cases[0].name
            raise InputError(f"no case can be scored; {first}: {faults[first]}")
        for name, fault in faults.items():
            warn(f"the case {name} is left out: {fault}")
        return Comparison.of(in_order, self.variants, self.metrics, self.n_seeds or 1)

    def _trials(self) -> Iterable[Trial]:
        case_folders = folder_names([case.name for case in self.cases])
        method_folders = folder_names([each.label for each in self.variants])
        seeded: list[tuple[str, BenchMethod, str, str]] = []
        for variant in self.variants:
            own, stamp = variant.method, digest(BSSKIT_IN_KEYS, variant.method.stamp())
            for method in [own.with_seed(seed) for seed in range(self.n_seeds or 0)] or [own]:
                # The method's own seed adds nothing to the key, so that more seeds only add runs.
                with_seed = stamp if method.seed == own.seed else digest(stamp, method.seed)
                seeded.append((variant.label, method, stamp, with_seed))
        for case, (n, (label, method, stamp, with_seed)) in product(self.cases, enumerate(seeded)):
            key = digest(self.case_stamps[case.name], with_seed)
            trial = Trial(case, label, method, stamp, key, self.metrics)
            if self.audio:
                folder = self.audio / case_folders[case.name]
                tracks = folder / method_folders[label] / f"seed-{method.seed}"
                is_mixed = n == 0 and not isinstance(case, RecordedCase)
                trial = replace(trial, tracks=tracks, mixture=folder if is_mixed else None)
            yield trial
