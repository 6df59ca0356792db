"""Methods' results in, tidy tables out."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.trials import Subject
from ..engine.apply import NO_ESTIMATE
from ..engine.problems import Problem
from ..io import free_name
from .design import Levels, StudyDesign
from .measures import (
    BLIND_LATENCY,
    TRIAL_COLUMNS,
    WITHOUT_DESIGN,
    describes_component,
    trial_measures,
)
from .subjects import NAME, SpooledSubject, conditions
from .task import CellValues, MethodResult

BySubject = Mapping[str, Mapping[str, MethodResult]]  # and then by method
_POOLED = StudyDesign()


def _each(results: BySubject) -> Iterator[tuple[str, str, MethodResult]]:
    for subject, by_method in results.items():
        for label, result in by_method.items():
            yield subject, label, result


def _why_missing(spooled: SpooledSubject, result: MethodResult | None) -> str:
    problem = result.problem if result else None
    return f"{problem.status}: {problem.reason}" if problem else spooled.flag


def subject_table(
    subjects: Sequence[SpooledSubject], results: BySubject, design: StudyDesign = _POOLED
) -> pd.DataFrame:
    """Every subject has every measure and cell that anyone has; a missing value has a flag."""
    measures: dict[str, dict[str, float]] = {}
    found: dict[tuple[str, Levels], dict[str, CellValues]] = {}
    for name, label, own in _each(results):
        measures.setdefault(label, {})
        for levels, measured in (own.cells if design.factors else own.pooled).items():
            measures[label] |= measured.values
            found.setdefault((label, levels), {})[name] = measured
    present = [key for key in product(measures, design.cells) if key in found]
    rows = []
    for spooled, (label, levels) in product(subjects, present):
        cell = found[label, levels].get(spooled.name)
        result = results.get(spooled.name, {}).get(label)
        flag = cell.flag if cell else _why_missing(spooled, result) or "no trials"
        for measure in measures[label]:
            value = cell.values.get(measure, np.nan) if cell else np.nan
            reason = flag or (NO_ESTIMATE if np.isnan(value) else "")
            rows.append((spooled.name, label, measure, value, reason, *levels))
    columns = ["subject", "method", "measure", "value", "flag", *design.columns]
    return pd.DataFrame(rows, columns=columns).astype({"value": float})


def trial_table(
    subjects: Sequence[SpooledSubject],
    results: BySubject,
    metadata: bool = True,
    by_design: bool = False,
) -> pd.DataFrame:
    """A row for each target trial, rejected ones too, and each method that measures trials."""
    found = {k for _, k, f in _each(results) if f.estimate and trial_measures(f.estimate)}
    per_trial = [label for label in next(iter(results.values())) if label in found]
    subjects = [spooled for spooled in subjects if len(spooled.metadata) and not spooled.averaged]
    if not (subjects and per_trial):
        is_timed = any("rt_ms" in spooled.metadata for spooled in subjects)
        return pd.DataFrame(columns=[*TRIAL_COLUMNS, "rt_ms"] if is_timed else TRIAL_COLUMNS)
    parts = [
        pd.DataFrame(_trial_rows(spooled, label, results, by_design))
        for spooled in subjects
        for label in per_trial
    ]
    ours = pd.concat(parts, ignore_index=True)
    if not metadata:
        return ours
    theirs = pd.concat([p.metadata for p in subjects for _ in per_trial], ignore_index=True)
    if "rt_ms" in theirs:
        ours.insert(len(TRIAL_COLUMNS), "rt_ms", theirs.pop("rt_ms").astype(float))
    theirs = theirs.drop(columns=NAME, errors="ignore")
    for name in theirs.columns.intersection([*ours, "component"]):
        theirs = theirs.rename(columns={name: free_name(name, [*ours, *theirs])})
    return pd.concat([ours, theirs], axis=1)


def _trial_rows(
    spooled: SpooledSubject, label: str, results: BySubject, by_design: bool
) -> dict[str, Any]:
    kept, flags = spooled.faults == "", spooled.faults.copy()
    ours = (spooled.name, spooled.metadata.index, label, np.nan, np.nan, flags)
    rows: dict[str, Any] = dict(zip(TRIAL_COLUMNS, ours, strict=True))
    result = results.get(spooled.name, {}).get(label)
    if result is None or result.estimate is None:
        flags[kept] = _why_missing(spooled, result)
        return rows
    flags[kept] = result.estimate.trial_flags
    measured = trial_measures(result.estimate)
    if by_design and (known := result.by_design) is not None:
        flags[kept] = known.flag if known.trial_flags is None else known.trial_flags
        pooled = {new: measured[old] for old, new in WITHOUT_DESIGN.items() if old in measured}
        measured = trial_measures(known) | pooled
    if result.blind_latency_ms is not None:
        measured[BLIND_LATENCY] = result.blind_latency_ms
    for name, values in measured.items():
        rows[name] = np.full(len(kept), np.nan)
        rows[name][kept] = values
    return rows


def problem_rows(results: BySubject, unfitted: Mapping[str, Problem]) -> list[dict[str, Any]]:
    """A row for each method and reason, with the number of subjects that it concerns."""
    counts = Counter((k, f.problem) for _, k, f in _each(results) if f.problem)
    counts.update(dict.fromkeys(unfitted.items(), len(results)))
    return [
        {"method": label, **asdict(problem), "subjects": count}
        for (label, problem), count in counts.items()
    ]


def sme_table(results: BySubject) -> pd.DataFrame:
    rows = []
    for subject, label, result in _each(results):
        analytic, bootstrap = result.analytic_sme, result.bootstrap_sme
        for name in filter(describes_component, result.values):
            if np.isfinite(result.values[name]) and name in (*analytic, *bootstrap):
                errors = analytic.get(name, np.nan), *bootstrap.get(name, (np.nan, 0))
                rows.append((subject, label, name, *errors))
    columns = ["subject", "method", "measure", "analytic", "bootstrap", "n_resamples"]
    return pd.DataFrame(rows, columns=columns)


def halves_table(results: BySubject) -> pd.DataFrame:
    rows = [
        (subject, label, name, *(half.get(name, np.nan) for half in result.halves))
        for subject, label, result in _each(results)
        for name in filter(describes_component, result.values)
        if result.halves
    ]
    return pd.DataFrame(rows, columns=["subject", "method", "measure", "odd", "even"])


def jackknife_samples(results: BySubject) -> pd.DataFrame:
    rows = [
        (subject, label, result.jackknife_ms)
        for subject, label, result in _each(results)
        if result.jackknife_ms is not None
    ]
    return pd.DataFrame(rows, columns=["subject", "method", "without_subject_ms"])


def wave_table(names: list[str], waves: Mapping[Any, Floats], times_ms: Floats) -> pd.DataFrame:
    """A row for each wave: its key, in columns with these ``names``, and a column for each time."""
    keys = pd.DataFrame(list(waves), columns=names)
    data = np.array(list(waves.values()), dtype=np.float32).reshape(len(keys), len(times_ms))
    return pd.concat([keys, pd.DataFrame(data, columns=[f"{t:.10g}" for t in times_ms])], axis=1)


def trial_waves(
    subjects: Sequence[SpooledSubject], sites: Mapping[str, Subject], times_ms: Floats
) -> pd.DataFrame:
    """A row for each usable target trial: its effect at the measurement channel."""
    waves: dict[Any, Floats] = {}
    for spooled in subjects:
        if not spooled.averaged:
            keys = [(spooled.name, trial) for trial in spooled.labels[0].index]
            waves.update(zip(keys, sites[spooled.name].effect.data_uv[:, 0], strict=True))
    return wave_table(["subject", "trial"], waves, times_ms)


def erp_table(sites: Mapping[str, Subject], times_ms: Floats) -> pd.DataFrame:
    """Each subject's target and standard averages at the measurement channel."""
    waves = {
        (name, role): trials.average().data_uv[0]
        for name, site in sites.items()
        for role, trials in zip(("target", "standard"), conditions(site), strict=False)
    }
    return wave_table(["subject", "role"], waves, times_ms)


def curve_table(results: BySubject, times_ms: Floats) -> pd.DataFrame:
    curves = {
        (subject, label, name): curve
        for subject, label, result in _each(results)
        for name, curve in (result.estimate.curves if result.estimate else {}).items()
        if np.shape(curve) == times_ms.shape
    }
    return wave_table(["subject", "method", "curve"], curves, times_ms)
