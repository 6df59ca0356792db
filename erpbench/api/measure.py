"""``erpbench.measure``: methods applied to recorded data."""

import shutil
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ..core.arrays import Span
from ..core.component import Component
from ..core.errors import InputError
from ..engine.cache import Cache
from ..engine.folder import check_output, claim, replacing
from ..engine.problems import plugin_failures
from ..engine.progress import observe
from ..engine.registry import Registry, discover
from ..engine.selection import FOR_AVERAGES, FOR_TRIALS, Methods, choose
from ..engine.threads import one_thread
from ..formula.random_effects import split_random
from ..formula.syntax import parse_formula
from ..io import ReadOptions, Sources, list_sources, with_gentle_highpass
from ..io.options import names
from ..measurement.averages import replace_averages
from ..measurement.design import study_design
from ..measurement.effects import Primary
from ..measurement.lateral import Sides
from ..measurement.notes import reading_notes
from ..measurement.participants import read_participants
from ..measurement.pipeline import Analysis, Study, analyse
from ..measurement.results import Measurements
from ..measurement.subjects import Labelling, SpooledSubject, read_subjects
from ..measurement.workers import open_workers
from ..report.common.page import NEEDED_FOR_DRAWING, write_page
from ..report.write import build_page
from ..study.items import FactorTable, read_items
from .arguments import (
    Names,
    Paths,
    check_workers,
    conditions,
    epoch_for,
    paths,
    reads,
)
from .components import presets, resolve_components

ON_REQUEST = ("convlstm", "hmp")  # One trains for minutes, and the other needs an extra.
_ALWAYS = ("trials", "subjects", "effects")  # written even without rows
_MIN_TRIALS = 10  # with fewer, the intervals of bayes are too narrow


@reads
def measure(
    sources: Sources,
    target: Names = (),
    standard: Names = (),
    *,
    out: str | PathLike[str] | None = None,
    component: Names | Component | Sequence[Component] = "p300",
    channel: Names = (),
    window: Span | None = None,
    polarity: Literal["positive", "negative"] | None = None,
    by: Names = (),
    formula: str | None = None,
    items: str | PathLike[str] | pd.DataFrame | None = None,
    on: Names = (),
    left: Names = (),
    right: Names = (),
    methods: Methods | None = None,
    primary: Names = (),
    plugin: Paths = (),
    participants: str | PathLike[str] | pd.DataFrame | None = None,
    covariate: Names = (),
    group: Names = (),
    score: Names = (),
    bootstraps: int = 100,
    split_half: bool = True,
    shifts: bool = True,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    time_limit: float | None = None,
    report: bool = True,
    progress: bool = True,
    **reading: Any,
) -> Measurements:
    """Measure a component in recorded EEG with each method, and gather evidence on which suits it.

    A method that fails, or cannot run on these data, does not raise: see ``Measurements.problems``.
    Bad input raises an ``InputError``, and nothing is written then.

    Parameters
    ----------
    sources : path, object, list or dict
        Files, folders, DataFrames, ``from_array`` results or MNE objects; a dict names subjects.
    target, standard : str or list of str
        The events or conditions to measure, and those whose average is subtracted.
    out : path or None
        The results folder. Without it, results last as long as the object returned. With it, a
        call that was interrupted resumes when it is repeated.
    component : str, Component or list
        A preset, such as ``"p300"``, or your own; or up to four. It also sets the default epoch.
    channel, window, polarity : list of str, (float, float), str
        Changes to where the component is measured, when (in ms), and in which direction.
    by : str or list of str
        Within-subject factors, whose cells are measured and compared: ``"condition"`` for the
        targets' names, or any column of the trials' metadata or of ``items``.
    formula : str or None
        Predictors of each trial's latency and amplitude, as in ``"~ cloze + (1 | word)"``.
    items : path or pandas.DataFrame
        A table that gives the factors or predictors of each event code or item.
    on : str or list of str
        The columns that match its rows to trials. Default: its event code, or else its subject,
        item and condition.
    left, right : str or list of str
        The conditions on each side, to measure contralateral minus ipsilateral waves. With a
        ``target``, they are values of a column of the metadata or of ``items`` instead.
    methods : str, Method, list or dict
        Names, objects, or ``"recommended"`` for a few that suit the data; a dict gives labels.
        Default: all but the baselines and the slowest.
    primary : str or list of str
        The tests that count, if not the design's own: an effect such as ``"load:group"``, a
        method for latency, one for amplitude, or ``"jackknife"``.
    plugin : path or list of path
        Python files that define methods.
    participants : path or pandas.DataFrame
        A table with a row for each subject.
    covariate, group, score : str or list of str
        Its columns to regress on, to compare groups by, and that hold a test's number correct and
        number asked. Default: ``age`` and ``group``.
    bootstraps : int
        The number of resamples for the standardized measurement error.
    split_half, shifts : bool
        Whether to measure odd and even trials too, and to run the hidden-shift test.
    seed, jobs : int
        The same seed gives the same tables, whatever the number of worker processes.
    scheduler : str or distributed.Client
        A Dask cluster to measure the subjects on.
    time_limit : float or None
        The seconds that a method may take to measure a subject once. One that takes longer is
        stopped, and has failed on that subject. Training is not limited.
    report, progress : bool
        Whether to draw the figures and ``report.html`` in ``out``, and to print progress.
    **reading

    Returns
    -------
    Measurements
        The tables, with ``trials``, ``subjects`` and ``effects`` first among them.

    Examples
    --------
    >>> import erpbench
    >>> from erpbench.testing import example
    >>> trials = example().subject.target  # a wave near 435 ms
    >>> results = erpbench.measure(trials, "all", methods="area50", progress=False)
    >>> results.subjects.query("measure == 'latency_ms'")["value"].round(-1).tolist()
    [430.0]
    """
    check_workers(jobs, time_limit)
    left, right, by, on = names(left), names(right), names(by), names(on)
    if bool(left) != bool(right) or set(left) & set(right):
        raise InputError("--left and --right go together, each with conditions of its own.")
    if left and not names(target) and "condition" in by:
        raise InputError(
            "--by condition would compare left with right, but a lateralized wave needs both. "
            "Name the conditions to compare in --target, or another column in --by."
        )
    target, standard = conditions(target or (*left, *right), standard)
    if not target:
        raise InputError(
            "--target is empty. Name the events or conditions to measure. "
            "--target all measures every one, and lists their names."
        )
    components = resolve_components(component, channel, window, polarity, bool(left))
    analysis = Analysis.parse(
        {"target": target, "standard": standard, "components": components}
        | {"by": by, "formula": formula, "left": left, "right": right}
        | {"primary": names(primary), "preset_windows": presets(component, components, window)}
        | {"bootstraps": bootstraps, "split_half": split_half, "shifts": shifts, "seed": seed},
        "measure",
    )
    if formula is not None:
        parse_formula(split_random(formula, on)[0])
    given = read_items(items, on)
    item_table = FactorTable.of(given) if given else None
    labelling = Labelling(target, standard, by, item_table, Sides(left, right) if left else None)
    starts, stops = zip(*map(epoch_for, components), strict=True)
    defaults = {"events": (*target, *standard), "epoch_ms": (min(starts), max(stops))}
    options = ReadOptions.parse(defaults | reading | {"factors": analysis.by}, "measure")
    options = with_gentle_highpass(options, components)
    options = options.model_copy(update={"join_items": item_table and item_table.join})
    columns = names(covariate), names(group), names(score)
    if participants is None and any(columns):
        raise InputError("--covariate, --group and --score are columns of --participants. Give it.")
    table = None if participants is None else read_participants(participants, *columns)
    if out is not None:
        check_output(Path(out), "measure")
    registry, _ = discover(paths(plugin))
    methods = _defaults(registry) if methods is None else methods
    choose(methods, registry)  # a misspelt name is refused before any reading
    listing = list_sources(sources, options)

    with (
        tempfile.TemporaryDirectory(prefix="erpbench-") as home,
        one_thread(),
        observe(progress) as display,
        open_workers(
            display, jobs, scheduler, len(listing.entries), registry.has_plugins, time_limit
        ) as workers_for,
    ):
        tick = display.phase("Reading")
        subjects = read_subjects(listing, options, labelling, components, Path(home), tick)
        leading = _recommended(subjects)
        choices = choose(methods, registry, recommended=leading)
        table, unlisted = table.matched([s.name for s in subjects]) if table else (None, [])
        groups = table.groups if table else pd.DataFrame()
        keys = item_table.on if item_table else ()
        design = study_design(subjects, analysis.by, formula, target, groups, keys)
        labels = [choice.label for choice in choices]
        counting = Primary.of(analysis.primary, design, labels, bool(analysis.difference))
        notes = [*reading_notes(subjects), *design.notes, *unlisted]
        notes += [f"{note}." for note in listing.session_notes]
        for note in (*registry.problems, *notes):
            display.note(note)

        folder = Path(home, "results") if out is None else Path(out)
        study = Study(subjects, choices, analysis, design, table, counting)
        workers, cache = workers_for(study.usable), Cache(folder / "cache")
        if out is not None:
            workers = replace(workers, cache=cache, fingerprint=study.fingerprint())
        with claim(folder, "measure"):
            (averages := Path(home, "averages")).mkdir()
            tables, entries = analyse(study, averages, workers)
            if report and out is not None:
                workers.pool.start(NEEDED_FOR_DRAWING)
            tables = {k: t for k, t in tables.items() if len(t) or k in _ALWAYS}
            with replacing(
                folder, Measurements, tables, None if report else display.note
            ) as manifest:
                replace_averages(folder, averages)
                manifest |= entries | {
                    "problems": entries["problems"] + plugin_failures(registry.refused, subjects=0),
                    "notes": notes + entries["warnings"] + entries["training"],
                    "read": options.model_dump(mode="json"),
                    "files": listing.hashes(participants, items),
                    "recommended": list(leading),
                }
            shutil.rmtree(cache.folder, ignore_errors=True)
            if report and out is not None:
                # Workers on a cluster cannot see the folder.
                local = None if workers.remote else workers.pool
                write_page(build_page(folder), folder, pool=local, tick=display.phase("Drawing"))
        return Measurements(folder) if out is not None else _temporary(folder)


def _defaults(registry: Registry) -> list[str]:
    usual = (name for name, plugin in registry.plugins.items() if not plugin.cls.baseline)
    return [name for name in usual if name not in ON_REQUEST]


def _temporary(folder: Path) -> Measurements:
    """Move results to a folder that is removed with the object."""
    home = tempfile.mkdtemp(prefix="erpbench-")
    results = Measurements(folder.rename(Path(home, folder.name)))
    weakref.finalize(results, shutil.rmtree, home, ignore_errors=True)
    return results


def _recommended(subjects: Sequence[SpooledSubject]) -> tuple[str, ...]:
    """Return the methods to lead with: single-trial ones only if most subjects have enough."""
    usable = [subject for subject in subjects if not subject.flag]
    enough = sum(not s.averaged and s.summary["n_target"] >= _MIN_TRIALS for s in usable)
    return FOR_TRIALS if 2 * enough > len(usable) else FOR_AVERAGES
