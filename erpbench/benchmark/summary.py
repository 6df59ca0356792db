"""Turns stored cells into a run's tables, one cell at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..core.arrays import Floats
from ..io.output import atomic, write_csv, write_parquet
from ..simulation.design import Design
from ..simulation.scenario import BASE, Variant
from ..simulation.simulator import Layout
from ..stats.inference import ALPHA, t_test
from .metrics import METRICS, MOMENTS, SHRUNK, mean_by, pool, score_simulations
from .own_metrics import OwnMetrics
from .plan import Cell
from .record import TRUE, UNALIGNED
from .shrinkage import Shrinkable, best_weights
from .store import Store

SCORE_COLUMNS = ["method", "snr_db", "fold", "metric", "value", "n", "variant"]
POWER_COLUMNS = ["method", "variant", "snr_db", "measure", "rate", "n"]
Tables = dict[str, pd.DataFrame]
_POWER_MEASURES = {"amplitude": "amplitude", "latency": "latency_ms", "jitter": "jitter_ms"}
_SAMPLE_SIZE = 400
_GROUP_TABLES, _GROUP_ROWS = 200, 100_000
_ADDRESS = {
    "method": pa.string(),
    "variant": pa.string(),
    "snr_db": pa.float64(),
    "fold": pa.int16(),
    "component": pa.string(),
}
_WHO = {"subject": pa.string(), "repeat": pa.int32()}
_SUBJECT_VALUES = (
    *("latency_ms", "jitter_ms", "amplitude"),
    *("true_latency_ms", "true_jitter_ms", "true_amplitude_uv", "guess_ms", "guess_uv"),
    *("shape_rmae", "topography_rmae", "grand_average_rmae"),
)
_TRIAL_VALUES = (
    *("latency_ms", "low_ms", "high_ms", "amplitude_uv", "true_latency_ms", "true_amplitude_uv"),
)


def write_summary(
    folder: Path,
    cells: Sequence[Cell],
    store: Store,
    methods: Mapping[str, Mapping[str, Any]],
    variants: Mapping[str, Variant],
    layout: Layout,
    own_metrics: OwnMetrics,
) -> None:
    """Write the scores, the small tables that figures are drawn from, and the raw estimates."""
    scores, power, by_subject, samples, tuning = [], [], [], [], []
    waveforms: dict[tuple[str, float, str], Floats] = {}
    shrinkage: dict[tuple[str, float, str], list[Floats]] = {}  # learned in the base design
    with _raw_estimates(folder / "estimates", cells, store) as keep:
        for first, component, parts in by_component(cells, store, variants):
            name, label, snr_db = first.variant, first.method, first.snr_db
            variant, key = variants[name], (label, snr_db, component)
            address: dict[str, Any] = {"method": label, "snr_db": snr_db, "component": component}
            folds, per_trial = list(parts.values()), methods[label]["latency"] == "trial"
            own = [_simulation_scores(t, methods[label], variant.design, component) for t in folds]
            for metric, by_fold in own_metrics.score(folds, methods[label]).items():
                for found, values in zip(own, by_fold, strict=False):
                    found[metric] = values
            if per_trial:
                trials = [Shrinkable(tables) for tables in folds]
                if variant.training is variant.design:
                    weights = [best_weights(trials[:i] + trials[i + 1 :]) for i in range(len(own))]
                else:
                    weights = shrinkage.get(key, [])
                if name == BASE:
                    shrinkage[key] = weights
                for found, fold, learned in zip(own, trials, weights, strict=False):
                    found[SHRUNK] = fold.errors_ms(learned)
            records: list[dict[str, Any]] = []
            for (cell, tables), found in zip(parts.items(), own, strict=True):
                where = address | {"variant": name, "fold": cell.fold}
                keep(where, tables)
                if "tuning" in tables:
                    tuning.append(where | {"settings": tables["tuning"]["settings"].item()})
                subjects = _by_source_subject(tables, found)
                scores += [where | r for r in _fold_scores(subjects, variant.design, own_metrics)]
                rows = zip(*subjects.values(), strict=True)
                records += [where | dict(zip(subjects, row, strict=True)) for row in rows]
            by_subject.append(pd.DataFrame(records))
            if variant.design.groups is not None:
                everyone = pd.concat(tables["subjects"] for tables in folds)
                power += [address | {"variant": name} | row for row in power_rows(everyone)]
            if name == BASE:
                waveforms |= _grand_averages(*key, folds)
                if per_trial:
                    samples.append(_sample(folds).assign(**address))

    table = pd.DataFrame(scores, columns=[*SCORE_COLUMNS, "component"])
    write_csv(folder / "scores.csv", table, digits=6)
    write_parquet(folder / "subject_scores.parquet", _joined(by_subject))
    write_parquet(folder / "latency_sample.parquet", _joined(samples))
    write_parquet(folder / "grand_averages.parquet", _waveform_table(waveforms, layout))
    if tuning:
        write_csv(folder / "tuning.csv", pd.DataFrame(tuning))
    if any(variant.design.groups for variant in variants.values()):
        table = pd.DataFrame(power, columns=[*POWER_COLUMNS, "component"])
        write_csv(folder / "power.csv", table, digits=6)


def by_component(
    cells: Sequence[Cell], store: Store, variants: Mapping[str, Variant]
) -> Iterator[tuple[Cell, str, dict[Cell, Tables]]]:
    """For each variant, method, SNR and component, yield the first cell and each fold's tables."""
    for (name, _, _), folds in groupby(cells, lambda c: (c.variant, c.method, c.snr_db)):
        components = list(variants[name].design.components)
        stored = {cell: store.components(cell.key, components) for cell in folds}
        for component in components:
            yield next(iter(stored)), component, {c: own[component] for c, own in stored.items()}


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts) if parts else pd.DataFrame(columns=list(_ADDRESS))


def _simulation_scores(
    tables: Tables, method: Mapping[str, Any], design: Design, component: str
) -> dict[str, Floats]:
    scores = score_simulations(tables, method, design.components[component].sign)
    wave = design.all_waves[component]
    # Unless amplitudes were made to vary, all that they vary by is what the filters took.
    if not wave.subject_amplitude_cv:
        scores = {name: values for name, values in scores.items() if name not in MOMENTS}
    if not wave.trial_amplitude_cv and wave.presence == 1:
        scores.pop("trial_amplitude_r", None)
    return scores


def _by_source_subject(tables: Tables, scores: Mapping[str, Floats]) -> dict[str, Any]:
    """Average the repeats of each source subject, which is the unit of all statistics."""
    names, sources = np.unique(tables["subjects"]["subject"].to_numpy(), return_inverse=True)
    return {"subject": names} | {name: mean_by(sources, values) for name, values in scores.items()}


def _fold_scores(
    subjects: Mapping[str, Any], design: Design, own_metrics: OwnMetrics
) -> Iterator[dict[str, Any]]:
    for metric in (*METRICS, *own_metrics):
        column = MOMENTS[0] if metric == "amplitude_r" else metric
        if column in subjects and np.isfinite(value := float(pool(subjects, metric))):
            n = int(np.isfinite(subjects[column]).sum())
            if metric != "amplitude_r" or n * design.repeats >= 3:  # two points always give ±1
                yield {"metric": metric, "value": value, "n": n}


def power_rows(subjects: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Yield, for each measure, the share of repeats in which Welch's test tells the groups apart.

    Subjects with a missing value are left out, as they would be from a study.
    """
    for measure, column in _POWER_MEASURES.items():
        if subjects[column].isna().all():
            continue
        found = []
        for _, repeat in subjects.groupby("repeat"):
            groups = [repeat.loc[repeat["group"] == g, column].dropna().to_numpy() for g in (0, 1)]
            found.append(t_test(groups, (-1, 1)).interval.p < ALPHA)
        yield {"measure": measure, "rate": float(np.mean(found)), "n": len(found)}


def _grand_averages(
    label: str, snr_db: float, component: str, folds: list[Tables]
) -> dict[tuple[str, float, str], Floats]:
    sizes = [len(tables["subjects"]) for tables in folds]
    return {
        (name, snr_db, component): np.average(
            [t["waveforms"][column] for t in folds], axis=0, weights=sizes
        )
        for name, column in ((TRUE, TRUE), (UNALIGNED, UNALIGNED), (label, "estimated"))
    }


def _waveform_table(
    waveforms: Mapping[tuple[str, float, str], Floats], layout: Layout
) -> pd.DataFrame:
    """A row for each method, SNR, component and time, and a column for each channel."""
    parts = []
    for (method, snr_db, component), values in waveforms.items():
        rows = values.reshape(len(layout.channels), -1).round(2)
        columns = {"method": method, "snr_db": snr_db, "time_ms": layout.times_ms}
        columns |= dict(zip(layout.channels, rows, strict=True))
        parts.append(pd.DataFrame(columns).assign(component=component))
    return _joined(parts)


def _sample(folds: list[dict[str, pd.DataFrame]]) -> pd.DataFrame:
    """Take trials at even steps: the same ones for every method."""
    trials = pd.concat(tables["trials"][["true_latency_ms", "latency_ms"]] for tables in folds)
    rows = np.linspace(0, len(trials) - 1, min(_SAMPLE_SIZE, len(trials))).round().astype(int)
    return trials.iloc[rows].round(1)


@contextmanager
def _raw_estimates(folder: Path, cells: Sequence[Cell], store: Store) -> Iterator[Any]:
    """Yield a function that appends a cell to ``subjects.parquet`` and ``trials.parquet``."""
    schemas = {}
    for table, own, values in (
        ("subjects", {"group": pa.int8()}, _SUBJECT_VALUES),
        ("trials", {"trial": pa.int32()}, _TRIAL_VALUES),
    ):
        stored = (item for cell in cells for item in store.columns(cell.key).items())
        columns = {name for path, names in stored if path.endswith(table) for name in names}
        extras = sorted(name for name in columns if name.startswith("extra_"))
        numbers = dict.fromkeys((*values, *extras), pa.float64())
        schemas[table] = pa.schema(_ADDRESS | _WHO | own | numbers | {"flag": pa.string()})

    with (
        atomic(folder / "subjects.parquet") as first,
        atomic(folder / "trials.parquet") as second,
        _appending(first, schemas["subjects"]) as add_subjects,
        _appending(second, schemas["trials"]) as add_trials,
    ):

        def keep(address: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
            own = pa.Table.from_pandas(tables["subjects"], preserve_index=False, nthreads=1)
            add_subjects(_conformed(own, schemas["subjects"], address))
            if "trials" in tables:
                each = pa.Table.from_pandas(tables["trials"], preserve_index=False, nthreads=1)
                for name in _WHO:
                    each = each.append_column(name, own[name].take(each["row"]))
                add_trials(_conformed(each, schemas["trials"], address))

        yield keep


@contextmanager
def _appending(path: Path, schema: pa.Schema) -> Iterator[Callable[[pa.Table], None]]:
    """Gather small tables into row groups: one for each would be slow to write, and to read."""
    held: list[pa.Table] = []
    with pq.ParquetWriter(path, schema, compression="zstd") as writer:

        def append(table: pa.Table) -> None:
            if len(held) == _GROUP_TABLES or sum(map(len, held)) >= _GROUP_ROWS:
                writer.write_table(pa.concat_tables(held))
                held.clear()
            held.append(table)

        yield append
        if held:
            writer.write_table(pa.concat_tables(held))


def _conformed(table: pa.Table, schema: pa.Schema, address: Mapping[str, Any]) -> pa.Table:
    """Add the cell's address, and nulls for what the method does not measure."""
    present = set(table.column_names)
    columns = [
        table[field.name]
        if field.name in present
        else pa.repeat(pa.scalar(address.get(field.name), field.type), len(table))
        for field in schema
    ]
    return pa.table(columns, schema=schema)
