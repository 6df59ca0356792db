"""``erpbench.run``: the benchmark."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from ..benchmark.against import StoredRun
from ..benchmark.backgrounds import read_backgrounds
from ..benchmark.keys import data_fingerprint
from ..benchmark.kinds import make_plan
from ..benchmark.own_shapes import with_own_shapes
from ..benchmark.recorded.plan import RecordedPlan
from ..benchmark.results import Results
from ..benchmark.runner import fill, write_tables
from ..benchmark.store import Store
from ..core.arrays import Span
from ..core.errors import InputError
from ..core.extensions import OwnMetric
from ..engine.folder import check_output, claim, replacing
from ..engine.pools import open_pool
from ..engine.problems import plugin_failures
from ..engine.progress import Display, observe
from ..engine.registry import Registry, discover
from ..engine.selection import Methods
from ..io import Sources
from ..io.options import names
from ..report.common.page import NEEDED_FOR_DRAWING, write_page
from ..report.write import build_page
from ..simulation.components import with_components
from ..simulation.scenario import RECORDED, Scenario, merge, nest, read_scenario
from .arguments import Names, Paths, check_workers, conditions, paths, reads
from .datasets import find_data, read_sample

# These reading options are settings of the scenario, and apply to synthetic EEG too.
_IN_SCENARIO = {
    "epoch_ms": "background.epoch_ms",
    "resample_hz": "background.sfreq_hz",
    "preprocessing": "preprocessing",
}


@reads
def run(
    scenario: str | PathLike[str] | Mapping[str, Any] | None = None,
    *,
    out: str | PathLike[str] | None = None,
    against: str | PathLike[str] | Results | None = None,
    methods: Methods | None = None,
    component: Names = (),
    snr: float | Sequence[float] | None = None,
    subjects: int | None = None,
    repeats: int | None = None,
    folds: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    base_only: bool = False,
    background: Sources | None = None,
    data: Sources | None = None,
    target: Names = (),
    standard: Names = (),
    channel: Names = (),
    window: Span | None = None,
    polarity: Literal["positive", "negative"] | None = None,
    plugin: Paths = (),
    metrics: OwnMetric | Sequence[OwnMetric] = (),
    jobs: int | None = None,
    scheduler: Any = None,
    time_limit: float | None = None,
    report: bool = True,
    progress: bool = True,
    **reading: Any,
) -> Results:
    """Run a benchmark, reusing whatever ``out`` already holds.

    A method that fails does not raise: see ``Results.problems``. Bad input raises an
    ``InputError`` before any long work.

    Parameters
    ----------
    scenario : str, path or dict
        A built-in name, a TOML file, or a dict with the same keys. Default: "quick", or the
        scenario of ``against``.
    out : path or None
        The results folder. Default: ``erpbench-results/<scenario name>``.
    against : path or Results
        A stored run. Only ``methods``, or else those in ``plugin``, are scored, on that run's data.
        Its other methods join the leaderboard with their stored scores.
    methods : str, Method, list or dict
        Names, labels from the scenario, or objects; a dict gives them labels.
        Default: the scenario's, and those in ``plugin``. The baseline is always added.
    component : str or list of str
        The components to measure, by name. In a whole ERP they are chosen among its waves; a
        scenario of one wave gets a wave for each.
    snr : float or list of float
        Replaces the scenario's SNRs, in dB.
    subjects, repeats, folds, seed : int
        Replace the scenario's values.
    settings : dict
        Replaces any others, as in ``{"signal.shape": "skewed"}``. A shape may also be a function
        of time in ms, or a ``Waveform`` or ``mne.Evoked`` with one channel.
    base_only : bool
        Whether to leave out the variants that the scenario's sweeps make.
    background : path, object, list or dict
        Recordings to add the component to, read with the options that end this list. All
        subjects are used, unless ``subjects`` is given.
    data : str, path, object, list or dict
        For ``shifts`` and ``delay``: names from ``erpbench datasets``, TOML files like theirs, or
        recordings as ``measure`` takes them. Options given here replace a data set's own.
    target, standard : str or list of str
        Conditions in the data, or in the background. There, standard trials become the background;
        with targets too, topography, timing and the reference SNR come from the recordings.
    channel, window, polarity : list of str, (float, float), str
        Changes to where the component is measured in ``data``, when (in ms), and its direction.
    plugin : path or list of path
        Python files that define methods, metrics or shapes.
    metrics : function or list
        Further metrics, made with ``erpbench.metric``. Those in plugins are scored anyway.
    jobs : int or None
        The number of worker processes; 1 runs in this process. Default: one for each core.
    scheduler : str or distributed.Client
        A Dask cluster to run on.
    time_limit : float or None
        The seconds that a method may take for one fit or one subject. One that takes longer is
        stopped, and has failed in that cell. With a limit, even ``jobs=1`` starts a worker.
    report, progress : bool
        Whether to draw the figures and ``report.html``, and to print progress.
    **reading

    Returns
    -------
    Results
        The scores, leaderboards and raw estimates.

    Examples
    --------
    >>> import erpbench
    >>> results = erpbench.run(
    ...     methods="trial_peak", snr=12, subjects=4, folds=2, jobs=1, report=False, progress=False
    ... )
    >>> results.leaderboard()["method"].tolist()
    ['trial_peak', 'constant']
    """
    check_workers(jobs, time_limit)
    target, standard = conditions(target, standard)
    registry, added = discover(paths(plugin))
    stored = None if against is None else StoredRun(against)
    if stored and scenario is None:
        values, where = stored.scenario(added), str(stored.folder)
    else:
        values, where = read_scenario("quick" if scenario is None else scenario)
    beside = Path(scenario).parent if isinstance(scenario, str | PathLike) else Path()
    try:
        values = with_own_shapes(values, registry.shapes, beside)
        values = merge(values, with_own_shapes(nest(settings or {}), registry.shapes, Path()))
    except InputError as error:
        raise InputError(" ".join([f"{where}: {error}", *registry.problems])) from None
    snr_db = [snr] if isinstance(snr, int | float) else snr
    values |= _given(snr_db=snr_db, subjects=subjects, repeats=repeats, folds=folds, seed=seed)
    described = _given(channel=names(channel), window_ms=window, polarity=polarity)

    source: _Simulated | _Recorded
    if str(values.get("kind")) in RECORDED:
        if background is not None:
            raise InputError(f"{where} simulates nothing. Give the recordings as --data.")
        described |= _given(target=target, standard=standard, component=",".join(names(component)))
        source = _Recorded(values, where, beside, data, described | _given(read=reading))
    elif data is not None or described:
        raise InputError(
            f"{where} is a simulation. --data, --channel, --window and --polarity are for `run "
            "shifts` and `run delay`; here, use --background or --set component.window_ms=[A,B]."
        )
    else:
        conditioned = target, standard
        source = _Simulated(values, where, names(component), background, conditioned, reading)
    if base_only:
        source.scenario = source.scenario.without_variants(where)
    resolved = source.scenario
    folder = Path(out) if out is not None else Path("erpbench-results", Path(resolved.name).name)
    if stored:
        stored.check_request(resolved, folder, background is not None)
        subjects = subjects or stored.manifest["scenario"]["subjects"]
        methods = _added_methods(resolved, added) if methods is None else methods
    check_output(folder, "run")

    with observe(progress) as display:
        for problem in registry.problems:
            display.note(problem)
        _add_metrics(metrics, registry, resolved.kind, display)
        make = make_plan(resolved, methods, registry, added, where)
        resolved, recorded, facts = source.read(subjects)
        if resolved.kind in ("latency", "conditions"):
            resolved = resolved.with_folds_filled()
        plan = make(resolved, recorded)
        if isinstance(plan, RecordedPlan):
            facts = plan.facts()
        for note in facts["notes"] if facts else ():
            display.note(note)

        workers = open_pool(
            jobs,
            scheduler,
            recorded,
            display.status,
            note=display.note,
            time_limit_s=time_limit,
            plugins=registry.has_plugins,
        )
        with workers as pool, claim(folder, "run"):
            store = Store(folder)
            values = resolved.model_dump(mode="json", exclude={"methods"})
            header = {"seed": resolved.seed, "scenario": values, "data": facts}
            if stored:
                stored.check_data(header, plan, store, pool, display)
            problems = fill(plan, plan.cells, store, pool, display)
            if report:
                pool.start(NEEDED_FOR_DRAWING)
            display.phase("Scoring")
            with replacing(folder, Results, note=None if report else display.note) as manifest:
                manifest |= header | write_tables(folder, plan, store, problems)
                manifest["problems"] += plugin_failures(registry.refused, variant="", cells=0)
                if stored:
                    stored.join(folder, manifest)
            if report:
                # Workers on a cluster cannot see the folder.
                local = pool if scheduler is None else None
                write_page(build_page(folder), folder, pool=local, tick=display.phase("Drawing"))
    return Results(folder)


def _added_methods(scenario: Scenario, added: Sequence[str]) -> list[str]:
    """Return the methods of plugins, under any labels that the scenario gives them."""
    if not added:
        raise InputError("--against needs a method to score. Give --plugin or --methods.")
    entries = [entry for entry in scenario.methods if entry.name in added]
    listed = {entry.name for entry in entries}
    return [entry.label for entry in entries] + [name for name in added if name not in listed]


def _given(**values: Any) -> dict[str, Any]:
    """Leave out the arguments that were not given."""
    return {key: value for key, value in values.items() if value is not None and not _empty(value)}


def _empty(value: Any) -> bool:
    return isinstance(value, str | tuple | dict) and not value


class _Simulated:
    """A scenario that is simulated, on synthetic EEG or on a recorded background."""

    def __init__(
        self,
        values: Mapping[str, Any],
        where: str,
        components: Sequence[str],
        background: Sources | None,
        conditions: tuple[Sequence[str], Sequence[str]],
        reading: dict[str, Any],
    ) -> None:
        self._background, self._conditions, self._reading = background, conditions, reading
        self._cleaning = reading.get("preprocessing") or {}
        moved = {key: reading.pop(name) for name, key in _IN_SCENARIO.items() if name in reading}
        values = merge(values, nest(moved))
        if components:
            values = with_components(values, components, where)
        self.scenario = _holding_baseline(Scenario.parse(values, where))

    def read(self, limit: int | None) -> tuple[Scenario, Any, dict[str, Any] | None]:
        """Return the scenario as any background changes it, that background, and facts about it."""
        if self._background is not None:
            design, cleaning = self.scenario.design, self._cleaning
            read = read_backgrounds(
                self._background, design, limit, *self._conditions, cleaning, **self._reading
            )
            facts = {"content_sha256": data_fingerprint(read.recorded), "notes": read.notes}
            scenario = self.scenario.model_copy(update=dict(read.design))
            return scenario, read.recorded, read.manifest | facts
        if any(self._conditions) or any(v for name, v in self._reading.items() if name != "crop"):
            raise InputError(
                "--target, --standard and the reading options describe a --background. Give one."
            )
        if self._cleaning.keys() & {"reject_uv", "reject_peak_to_peak_uv", "flat_uv"}:
            raise InputError(
                "synthetic EEG is not screened, so --reject and --flat would have no effect. "
                "Give a --background, or leave them out."
            )
        return self.scenario, None, None


class _Recorded:
    """A scenario that changes recorded trials. ``given`` is laid over each data set's values."""

    def __init__(
        self, values: Mapping[str, Any], where: str, beside: Path, data: Any, given: dict[str, Any]
    ) -> None:
        self.scenario = Scenario.parse(values, where)
        if data is None:
            data = [beside / n if (beside / n).is_file() else n for n in self.scenario.data]
        if isinstance(data, str | list | tuple) and not data:
            raise InputError(
                f"{where} needs recorded trials. Give --data your files, or names from `erpbench "
                "datasets`."
            )
        self._found = find_data(data, given)

    def read(self, limit: int | None) -> tuple[Scenario, Any, None]:
        scenario = self.scenario
        limit = scenario.subjects if "subjects" in scenario.model_fields_set else None
        samples = {name: read_sample(name, *found, limit) for name, found in self._found.items()}
        most = max(len(sample.subjects) for sample in samples.values())
        update = {"data": tuple(samples), "subjects": most, "snr_db": (0.0,)}
        return scenario.model_copy(update=update), samples, None


def _holding_baseline(scenario: Scenario) -> Scenario:
    """Widen the epoch to hold a baseline that lies outside it."""
    baseline_ms, (start, stop) = scenario.preprocessing.baseline_ms, scenario.background.epoch_ms
    if not isinstance(baseline_ms, tuple) or start <= baseline_ms[0] <= baseline_ms[1] <= stop:
        return scenario
    epoch_ms = min(start, baseline_ms[0]), max(stop, baseline_ms[1])
    background = scenario.background.parse(
        {**scenario.background.model_dump(exclude_unset=True), "epoch_ms": epoch_ms}, "--baseline"
    )
    return scenario.model_copy(update={"background": background})


def _add_metrics(metrics: Any, registry: Registry, kind: str, display: Display) -> None:
    for metric in metrics if isinstance(metrics, list | tuple) else [metrics]:
        if not isinstance(metric, OwnMetric):
            raise InputError(f"metrics has {metric!r}. Give functions made with @erpbench.metric.")
        if kind != "latency":
            raise InputError(f"a scenario of the kind {kind!r} takes no metrics. Leave them out.")
        registry.add_extension(metric)
    if kind != "latency" and registry.metrics:
        display.note(f"A scenario of the kind {kind!r} does not use the metrics of plugins.")
