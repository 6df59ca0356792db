"""Do two components vary together from trial to trial? After Aurnhammer et al. (2023)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.arrays import Floats, Span, named_rng
from ..core.errors import InputError
from ..core.recording import Recording
from ..core.trials import Trials
from ..stats.coupling import coupling_tests, thirds, window_weights
from ..stats.least_squares import solve
from ..stats.tables import long_table, mean_and_se
from ..study.channels import recorded
from .study import groups_of

EARLY_MS = (300.0, 500.0)
LATE_MS = (600.0, 1000.0)
ALL_TRIALS = "all trials"
MIN_TRIALS = 10
_MAX_HIGHPASS_HZ = 0.1
_TERMS = ("Intercept", "early", "segment")
_ISOLATED = {
    "both": (1, 1, 1),
    "intercept": (1, 0, 0),
    "early": (1, 1, 0),
    "segment": (1, 0, 1),
}


@dataclass(frozen=True, eq=False, repr=False)
class Coupling:
    """The coupling of an early and a late window. ``scope`` is all trials, or one condition.

    Parameters
    ----------
    early_ms, late_ms, segment_ms : (float, float)
        The windows.
    tests : pandas.DataFrame
        For each channel and scope: the mean over subjects of the ``raw_r`` and ``partial_r`` of
        the two windows, and of the ``coefficient``, the µV that the late window gains for each
        µV in the early one at a fixed segment mean. ``raw_p``, ``partial_p`` and
        ``coefficient_p`` test them against 0, which noise alone can reject. ``null_mean``,
        ``null_low`` and ``null_high`` (95%) describe the coefficient without coupling;
        ``excess`` is its distance from ``null_mean``, and ``p`` its two-sided surrogate test.
    subjects : pandas.DataFrame
        The same three measures and ``null_mean`` for each subject.
    null : pandas.DataFrame
        The null distribution of the mean coefficient.
    coefficients : pandas.DataFrame
        ``beta`` over time, for the inverted and z-scored early and segment means.
    bins : pandas.DataFrame
        Averages of the thirds of the trials, sorted by the early mean (``raw``) or by that mean
        less the segment mean (``subtraction``).
    estimates : pandas.DataFrame
        Observed and estimated averages by condition, with each predictor also in isolation.
    notes : tuple of str
        What may have distorted the result.
    """

    early_ms: Span
    late_ms: Span
    segment_ms: Span
    tests: pd.DataFrame
    subjects: pd.DataFrame
    null: pd.DataFrame
    coefficients: pd.DataFrame
    bins: pd.DataFrame
    estimates: pd.DataFrame
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        columns = ["channel", "scope", "raw_r", "partial_r", "coefficient", "null_mean", "p"]
        table = self.tests[columns].round(3).to_string(index=False)
        return "\n".join([table, *(f"Note: {note}" for note in self.notes)])


def highpass_notes(recordings: Sequence[Recording]) -> tuple[str, ...]:
    """Warn of a high-pass, which gives a component a tail of the opposite sign."""
    steps = (step for recording in recordings for step in recording.history.filters)
    hz = max((step.hz for step in steps if step.kind == "highpass"), default=0.0)
    if hz <= _MAX_HIGHPASS_HZ * 1.001:  # files store it in single precision
        return ()
    return (
        f"the data were high-pass filtered at {hz:.3g} Hz, which can make independent components "
        "look coupled; Aurnhammer et al. used 0.01 Hz, as --highpass 0.01 does for continuous data",
    )


def analyse_coupling(
    subjects: Mapping[str, Trials],
    windows_ms: tuple[Span, Span, Span],
    by: str | None,
    n_surrogates: int,
    seed: int,
) -> Coupling:
    """Analyse each channel, over all trials and within each value of ``by``."""
    if n_surrogates < 39:
        raise InputError(f"{n_surrogates} surrogates cannot give p ≤ 0.05. Ask for 39 or more.")
    first = next(iter(subjects.values()))
    times = first.times_ms
    windows = window_weights(first, *windows_ms)
    groups = {name: groups_of(trials, by) for name, trials in subjects.items()}
    scopes = {ALL_TRIALS: {name: np.ones(len(t), dtype=bool) for name, t in subjects.items()}}
    conditions = dict.fromkeys(level for masks in groups.values() for level in masks)
    if len(conditions) > 1:
        for level in conditions:
            scopes[level] = {name: own[level] for name, own in groups.items() if level in own}
    parts: dict[str, list[pd.DataFrame]] = {}
    for index, channel in enumerate(first.channels):
        for scope, masks in scopes.items():
            data = {
                name: subjects[name].data_uv[mask, index]
                for name, mask in masks.items()
                if recorded(subjects[name])[index]
            }
            if not data:
                continue
            for name, trials in data.items():
                _check_trials(trials, windows, f"subject {name}, channel {channel}, {scope}")
            rng = named_rng(seed, "surrogates", channel, scope)
            tables = coupling_tests(data, times, windows, windows_ms, n_surrogates, rng)
            fits = {name: _regress(trials, windows) for name, trials in data.items()}
            tables["coefficients"] = long_table(
                {"subject": list(data), "term": _TERMS, "time_ms": times},
                beta=np.array([beta for _, beta in fits.values()]),
            )
            if scope == ALL_TRIALS:
                tables["bins"] = _bins(list(data.values()), windows, times)
                tables["estimates"] = pd.concat(
                    _estimates(name, data[name], *fits[name], groups[name], times) for name in data
                )
            for key, table in tables.items():
                labelled = table.assign(channel=channel, scope=scope)[["channel", "scope", *table]]
                parts.setdefault(key, []).append(labelled)
    joined = {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}
    return Coupling(windows_ms[0], windows_ms[1], windows_ms[2], **joined, notes=())


def _check_trials(trials: Floats, windows: Floats, where: str) -> None:
    if len(trials) < MIN_TRIALS:
        raise InputError(
            f"{where}: {len(trials)} trials are too few for a coupling analysis, which needs "
            f"{MIN_TRIALS}. Group the trials more coarsely, or leave this subject out."
        )
    if np.linalg.matrix_rank(np.cov((trials @ windows).T), rtol=1e-10) < 3:
        raise InputError(
            f"{where}: the early, late and segment means do not vary independently. "
            "Leave out a flat channel, or widen the segment beyond the two windows."
        )


def _regress(trials: Floats, windows: Floats) -> tuple[Floats, Floats]:
    """Return the design, with inverted and z-scored predictors, and its (3, times) betas."""
    means = trials @ windows[:, [0, 2]]
    predictors = (means.mean(axis=0) - means) / means.std(axis=0, ddof=1)
    design = np.column_stack([np.ones(len(trials)), predictors])
    return design, solve(design, trials).beta


def _bins(subjects: Sequence[Floats], windows: Floats, times_ms: Floats) -> pd.DataFrame:
    averages = np.array([[thirds(x, windows, subtract=s) for s in (False, True)] for x in subjects])
    mean, se = mean_and_se(averages)
    axes = {"binning": ("raw", "subtraction"), "bin": ("low", "middle", "high")}
    return long_table({**axes, "time_ms": times_ms}, mean=mean, se=se).assign(n=len(subjects))


def _estimates(
    subject: str,
    trials: Floats,
    design: Floats,
    beta: Floats,
    groups: Mapping[str, NDArray[np.bool_]],
    times_ms: Floats,
) -> pd.DataFrame:
    rows = np.array([design[mask].mean(axis=0) for mask in groups.values()])
    estimated = np.array([rows * active @ beta for active in _ISOLATED.values()])
    observed = np.array([trials[mask].mean(axis=0) for mask in groups.values()])
    observed = np.broadcast_to(observed, estimated.shape)
    axes = {"subject": [subject], "predictors": list(_ISOLATED), "condition": list(groups)}
    return long_table(
        {**axes, "time_ms": times_ms},
        observed_uv=observed,
        estimated_uv=estimated,
        residual_uv=observed - estimated,
    )
