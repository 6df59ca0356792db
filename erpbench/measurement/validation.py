"""Evidence for a method without a truth: hidden shifts, reaction times and reliability."""

from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..engine.shifts import tracking
from ..stats.correlation import Correlation, correlate, pool
from ..stats.inference import jackknife_t, retrieved
from .measures import BLIND_LATENCY, describes_component, is_jitter
from .sums import MIN_SUBJECTS

_SHIFT_COLUMNS = [
    *("method", "r", "low", "high", "slope", "null_r", "null_low", "null_high"),
    *("over", "n", "n_subjects", "reach_ms"),
]


def reaction_times(
    trials: pd.DataFrame, subjects: pd.DataFrame, mean_rt_ms: Mapping[str, float]
) -> pd.DataFrame:
    """Correlate each method's latencies with reaction times, within and between subjects.

    A method that uses reaction times is judged on the latencies that it gave without them.
    """
    rows = []
    latencies = subjects[subjects["measure"] == "latency_ms"]
    for label, own in latencies.groupby("method", sort=False):
        measured = trials[trials["method"] == label]
        blind = BLIND_LATENCY in measured and measured[BLIND_LATENCY].notna().any()
        column = BLIND_LATENCY if blind else "latency_ms"
        each = _each_subject(measured, column)
        within, note = pool(each), ""
        latency_ms = own["value"]
        if blind:
            latency_ms = own["subject"].map(measured.groupby("subject")[column].mean())
            seen = pool(_each_subject(measured, "latency_ms")).r
            note = (
                f"measured without the reaction times; with them r = {seen:.2f}, which is circular"
            )
        elif np.isnan(within.r):
            single = measured["latency_ms"].notna().any()
            note = "too few trials, or no variation" if single else "no latency for single trials"
        between = correlate(latency_ms, own["subject"].map(mean_rt_ms))
        n_subjects = sum(np.isfinite(one.r) for one in each)
        rows.append((label, *within, n_subjects, *between[:3], note))
    columns = ["method", "r", "low", "high", "p", "n_trials", "n_subjects"]
    return pd.DataFrame(
        rows, columns=[*columns, "between_r", "between_low", "between_high", "note"]
    )


def _each_subject(trials: pd.DataFrame, column: str) -> list[Correlation]:
    return [correlate(own[column], own["rt_ms"]) for _, own in trials.groupby("subject")]


def reliability(halves: pd.DataFrame) -> pd.DataFrame:
    """Correlate the halves over subjects, and step up to all trials by Spearman and Brown.

    ``error`` is the standard error of a measure from all trials: the halves' difference has four
    times its variance.
    """
    rows = []
    for keys, own in halves.dropna().groupby(["method", "measure"], sort=False):
        found = correlate(own["odd"], own["even"])
        r = np.clip(found[:3], 0, None)
        error = np.sqrt(np.mean((own["odd"] - own["even"]) ** 2)) / 2
        rows.append((*keys, found.n, found.r, *(2 * r / (1 + r)), error))
    columns = ["method", "measure", "n", "r", "reliability", "low", "high", "error"]
    return pd.DataFrame(rows, columns=columns)


def jackknife(samples: pd.DataFrame) -> pd.DataFrame:
    """Add each subject's latency, n·mean(J) − (n − 1)·J, and the standard error of their mean."""
    left_out: Any = samples["without_subject_ms"].astype(float)
    latency_ms = left_out.groupby(samples["method"]).transform(lambda own: retrieved(own.values))
    se_ms = latency_ms.groupby(samples["method"]).transform("sem")
    flag = np.where(latency_ms.isna(), "a grand average has no latency", "")
    return samples.assign(latency_ms=latency_ms, se_ms=se_ms, flag=flag)


def by_subject(subjects: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each subject, and a column for each method's latencies and amplitudes."""
    rows = subjects[subjects["measure"].map(describes_component).astype(bool)]
    wide = rows.pivot(index="subject", columns=["method", "measure"], values="value")
    return wide.astype(float)


def correlations(measures: pd.DataFrame) -> pd.DataFrame:
    """Correlate every two measures over the subjects that have both."""
    columns = {key: values.to_numpy() for key, values in measures.items()}
    pairs: Any = combinations(columns, 2) if len(measures) >= MIN_SUBJECTS else ()
    rows = [(*a, *b, *correlate(columns[a], columns[b])) for a, b in pairs]
    keys = ["method", "measure", "other_method", "other_measure"]
    table = pd.DataFrame(rows, columns=[*keys, *Correlation._fields])
    is_untested = table["measure"].map(is_jitter) | table["other_measure"].map(is_jitter)
    table.loc[is_untested.astype(bool), ["low", "high", "p"]] = np.nan
    return table


class Tracked(NamedTuple):
    """A subject's shifts and the latencies found, both as (rounds, trials)."""

    shift_ms: Floats
    latency_ms: Floats


def shift_table(
    found: Mapping[str, Sequence[Mapping[str, Tracked]]], per_trial: Container[str], reach_ms: float
) -> pd.DataFrame:
    """Summarise each method's subjects, who each have a ``target`` and perhaps a ``null``."""
    rows = []
    for label, subjects in found.items():
        real, null = ([own[k] for own in subjects if k in own] for k in ("target", "null"))
        summary = _over_trials if label in per_trial else _over_subjects
        if real := [one for one in real if np.isfinite(one.latency_ms).any()]:
            n = sum(np.isfinite(one.latency_ms).any(axis=0).sum() for one in real)
            over = "trials" if label in per_trial else "subjects"
            values = *summary(real)[:3], _slope(real), *summary(null)[:3]
            rows.append((label, *values, over, n, len(real), reach_ms))
    return pd.DataFrame(rows, columns=_SHIFT_COLUMNS)


def _pairs(subjects: Sequence[Tracked]) -> Iterator[tuple[Floats, Floats]]:
    for shift_ms, latency_ms in subjects:
        if (known := np.isfinite(latency_ms)).any():
            yield shift_ms[known], latency_ms[known]


def _over_trials(subjects: Sequence[Tracked]) -> Correlation:
    return pool([tracking(*pair) for pair in _pairs(subjects)])


def _over_subjects(subjects: Sequence[Tracked]) -> Correlation:
    """Correlate across subjects, with a jackknife interval.

    Within a subject the noise moves with the effect, so even a peak of noise would follow it.
    """
    pairs: list[Any] = list(_pairs(subjects))
    if len(pairs) < MIN_SUBJECTS:
        return Correlation()
    samples = [pairs, *(pairs[:index] + pairs[index + 1 :] for index in range(len(pairs)))]
    r = [tracking(*map(np.concatenate, zip(*sample, strict=True))).r for sample in samples]
    z = np.arctanh(np.clip(r, -0.999999, 0.999999))
    return Correlation(*np.tanh(jackknife_t(z[0], z[1:])[:3]))


def _slope(subjects: Sequence[Tracked]) -> float:
    """The ms that a latency moves for each ms of shift, within subjects."""
    centred = [(x - x.mean(), y - y.mean()) for x, y in _pairs(subjects)]
    x, y = map(np.concatenate, zip(*centred, strict=True))
    return float(x @ y / (x @ x)) if x.any() else np.nan
