"""The tables of a within-subject design: each cell's values and waves, and the effects."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import named_rng
from ..core.trials import Waveform
from ..engine.apply import NO_ESTIMATE, Screened
from ..engine.cells import can_jackknife
from ..engine.problems import Problem, attempt
from ..io.columns import free_name
from . import effects
from .design import Levels, StudyDesign
from .measures import MAIN_MEASURES
from .slopes import slope_rows
from .subjects import SpooledSubject
from .tables import BySubject, wave_table, why_missing
from .task import CellValues, Pipeline

Waves = dict[tuple[str, Levels], Waveform]
_KEYS = ["subject", "method", "measure", "value", "flag"]


def cell_waves(spooled: SpooledSubject, pipeline: Pipeline) -> Waves:
    """Return the subject's difference wave in each cell."""
    cells = pipeline.design.split(spooled.load(pooled=False), spooled.averaged)
    screened = {k: Screened(cell.subject, pipeline.component.channels) for k, cell in cells.items()}
    return {
        (spooled.name, k): own.subject.difference for k, own in screened.items() if not own.flag
    }


def design_tables(
    subjects: Sequence[SpooledSubject],
    results: BySubject,
    pipeline: Pipeline,
    waves: Waves,
    groups: pd.DataFrame,
) -> dict[str, pd.DataFrame]:
    """Return ``effects`` and, with factors, ``subjects`` by cell and ``condition_waves``."""
    design, rows, tables = pipeline.design, list[dict[str, Any]](), {}
    if design.factors:
        tables["subjects"] = _cell_table(subjects, results, pipeline)
        tables["condition_waves"] = _wave_table(waves, pipeline)
        rows += _effect_rows(results, pipeline, waves, groups)
    if design.predictors:
        rows += slope_rows(subjects, results, pipeline)
    table = pd.DataFrame(rows, columns=effects.COLUMNS)
    table["over"] = table["over"].astype(object).where(table["over"].notna(), "subjects")
    return tables | {"effects": table}


def factor_columns(design: StudyDesign) -> list[str]:
    """Return the factors' names in the tables, where a few names are taken."""
    return [free_name(name, [*_KEYS, "component"]) for name in design.factors]


def _cell_table(
    subjects: Sequence[SpooledSubject], results: BySubject, pipeline: Pipeline
) -> pd.DataFrame:
    """Every subject has every cell that anyone has; a missing value has a flag."""
    rows: list[tuple[Any, ...]] = []
    for label in pipeline.methods:
        found = {name: by_method[label].cells for name, by_method in results.items()}
        measures = dict.fromkeys(
            m for own in found.values() for c in own.values() for m in c.values
        )
        present = [c for c in pipeline.design.cells if any(c in own for own in found.values())]
        for index, spooled in enumerate(subjects):
            result = results[spooled.name][label] if spooled.name in results else None
            for levels in present:
                cell = found.get(spooled.name, {}).get(levels)
                flag = cell.flag if cell else why_missing(spooled, result) or "no trials"
                for measure in measures:
                    value = cell.values.get(measure, np.nan) if cell else np.nan
                    reason = flag or (NO_ESTIMATE if np.isnan(value) else "")
                    rows.append((index, spooled.name, label, measure, value, reason, *levels))
    rows.sort(key=lambda row: row[0])
    table = pd.DataFrame(
        [row[1:] for row in rows], columns=[*_KEYS, *factor_columns(pipeline.design)]
    )
    return table.astype({"value": float})


def _wave_table(waves: Waves, pipeline: Pipeline) -> pd.DataFrame:
    keys = [(subject, *levels) for subject, levels in waves]
    return wave_table(
        pd.DataFrame(keys, columns=["subject", *factor_columns(pipeline.design)]),
        [wave.at(pipeline.component.channels) for wave in waves.values()],
        pipeline.sums.difference.mean().times_ms,
    )


def _effect_rows(
    results: BySubject, pipeline: Pipeline, waves: Waves, groups: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    design, names = pipeline.design, list(results)
    context = pipeline.context(pipeline.sums.difference.mean(), named_rng(pipeline.seed, "cells"))
    for label, fitted in pipeline.methods.items():
        cells = {(s, k): cell for s in names for k, cell in results[s][label].cells.items()}
        flagged = {key for key, cell in cells.items() if cell.flag}
        samplers: Mapping[str, effects.Sampler] = {
            measure: effects.measured({k: c.values.get(measure, np.nan) for k, c in cells.items()})
            for measure in MAIN_MEASURES
            if any(measure in cell.values for cell in cells.values())
        }
        if not cells:
            continue
        method, trials = fitted.create(), _trials_by_level(design, cells)
        own = [
            {"method": label, "measure": measure, **row}
            for measure, sampler in samplers.items()
            for row in effects.effect_rows(design, sampler, names, groups, flagged)
        ]
        yield from (row | {"caution": effects.caution(row, method, own, trials)} for row in own)
        if can_jackknife(method):
            sampler = effects.jackknifed(method, waves, context)
            rows = attempt(list[Any], effects.effect_rows(design, sampler, names, groups, set()))
            if isinstance(rows, Problem):
                results[names[0]][label].problem = rows
            else:
                yield from ({"method": label, "measure": effects.JACKKNIFE, **row} for row in rows)


def _trials_by_level(
    design: StudyDesign, cells: Mapping[tuple[str, Levels], CellValues]
) -> dict[tuple[str, str], float]:
    counts: dict[tuple[str, str], list[int]] = {}
    for (_, levels), cell in cells.items():
        for key in zip(design.factors, levels, strict=True):
            counts.setdefault(key, []).append(cell.n_trials)
    return {key: float(np.mean(own)) for key, own in counts.items()}
