"""Fills in the cells that the store lacks, and writes a run's tables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from ..engine.pools import Pool
from ..engine.problems import Problem
from ..engine.progress import Display
from ..io.output import write_csv
from .plan import Cell, CellResult, Plan, Task
from .store import Store


def fill(
    plan: Plan[Any], cells: Sequence[Cell], store: Store, pool: Pool, display: Display
) -> list[CellResult]:
    """Compute and store the missing cells. Return those that failed or were skipped."""
    missing = [cell for cell in cells if not store.has(cell.key)]
    if reused := len(cells) - len(missing):
        display.note(f"Reusing {reused} of {len(cells)} cells.")
    if not missing:
        return []
    display.count(0, len(missing))
    problems, done = [], 0
    tasks = plan.tasks(missing, pool, store)
    for task, results in pool.complete(tasks, lambda task: task.cells[0].method, _place):
        if isinstance(results, Problem):
            results = [CellResult(cell, problem=results) for cell in task.cells]
        for result in results:
            for key, model in result.models.items():
                store.models.put(key, model)
            if result.problem:
                problems.append(result)
            else:
                store.put(result.cell.key, result.content)
        done += len(results)
        display.count(done, len(missing))
    return problems


def _place(task: Task) -> str:
    return f"{task.cells[0].snr_db:g} dB, fold {task.cells[0].fold}"


def write_tables(
    folder: Path, plan: Plan[Any], store: Store, problems: Sequence[CellResult]
) -> dict[str, Any]:
    """Write scores and timings. Return entries for the manifest.

    A method with a hole in a variant's folds is not scored at that SNR: on fewer subjects, its
    scores could not be compared with the others'.
    """
    holes = {(o.cell.method, o.cell.variant, o.cell.snr_db) for o in problems}
    done = [cell for cell in plan.cells if (cell.method, cell.variant, cell.snr_db) not in holes]
    columns = ["method", "variant", "snr_db", "fold", "fit_s", "estimate_s", "n_trials"]
    timing = [asdict(cell) | asdict(store.timing(cell.key)) for cell in done]
    write_csv(folder / "timing.csv", pd.DataFrame(timing, columns=columns), digits=4)

    counts = Counter((o.cell.method, o.cell.variant, o.problem) for o in problems if o.problem)
    rows = [
        {"method": method, "variant": variant, **asdict(problem), "cells": count}
        for (method, variant, problem), count in sorted(counts.items())
    ]
    entries = plan.write(folder, done, store)
    return entries | {"problems": rows + entries.get("problems", [])}
