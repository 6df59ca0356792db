"""Observed and estimated averages by condition, their errors, and their window ANOVAs."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Span
from ..core.channels import channel_key
from ..core.component import check_window
from ..core.errors import InputError, unknown_name
from ..io import as_label
from ..stats.anova import repeated_anova
from ..stats.tables import known_rows, long_table
from ..study.channels import recorded
from .fits import StudyFit
from .study import groups_of

_MAX_PAIRED = 12  # conditions, which make 66 pairs
Averages = dict[str, dict[str, tuple[Floats, Floats]]]  # by subject and condition
# The sites of Brouwer, Delogu and Crocker (2021): factors, their levels, and regions' channels.
_SITES = {
    "midline": (["anteriority"], [3], ["Fz", "Cz", "Pz"]),
    "lateral": (
        ["anteriority", "hemisphere"],
        [2, 2],
        ["F3 FC1 FC5", "F4 FC2 FC6", "P3 CP1 CP5", "P4 CP2 CP6"],
    ),
}


def condition_waveforms(study: StudyFit, by: str | None, hold: Sequence[str]) -> pd.DataFrame:
    points = {"channel": study.first.channels, "time_ms": study.first.times_ms}
    tables = []
    for name, groups in _averages(study, by, hold).items():
        observed, estimated = np.swapaxes(list(groups.values()), 0, 1)
        axes = {"subject": [name], "condition": list(groups), **points}
        residual = observed - estimated
        tables.append(
            long_table(axes, observed_uv=observed, estimated_uv=estimated, residual_uv=residual)
        )
    return known_rows(pd.concat(tables, ignore_index=True), "observed_uv")


def condition_anovas(
    study: StudyFit,
    windows_ms: Sequence[Span],
    by: str,
    hold: Sequence[str],
    conditions: Sequence[str] | None,
) -> pd.DataFrame:
    if not len(windows_ms) or any(np.shape(window) != (2,) for window in windows_ms):
        raise InputError(f"windows_ms is {windows_ms!r}. Give a list, as in [(300, 500)].")
    conditions = [conditions] if isinstance(conditions, str) else conditions
    chosen = list(dict.fromkeys(map(as_label, conditions or ())))
    averages = _averages(study, by, hold)
    return _anovas(study, averages, windows_ms, by, chosen or _levels(averages))


def pairwise_anovas(
    study: StudyFit, windows_ms: Sequence[Span], by: str, hold: Sequence[str]
) -> pd.DataFrame:
    """Run the ANOVAs on each ``pair`` of conditions."""
    averages = _averages(study, by, hold)
    if not 2 <= len(levels := _levels(averages)) <= _MAX_PAIRED:
        raise InputError(
            f"--pairwise compares 2 to {_MAX_PAIRED} conditions, but {by} has {len(levels)}. "
            "Group the trials by another column with --by."
        )
    tables = []
    for pair in combinations(levels, 2):
        tables.append(_anovas(study, averages, windows_ms, by, pair))
        tables[-1].insert(0, "pair", " vs ".join(pair))
    return pd.concat(tables, ignore_index=True)


def _anovas(
    study: StudyFit, averages: Averages, windows_ms: Sequence[Span], by: str, levels: Sequence[str]
) -> pd.DataFrame:
    for level in levels:
        if level not in _levels(averages):
            raise unknown_name("condition", level, _levels(averages))
    complete = [groups for groups in averages.values() if all(level in groups for level in levels)]
    if len(complete) < 2 or len(levels) < 2:
        raise InputError(
            "an ANOVA needs two or more subjects and conditions, but the subjects with trials of "
            f"every {by} ({', '.join(levels)}) number {len(complete)}. Group by another column."
        )
    cells = np.array([[groups[level] for level in levels] for groups in complete])
    first, tables = study.first, []
    for window in windows_ms:
        check_window("window", window, first.times_ms, "rerp")
        means = cells[..., first.samples(window)].mean(axis=-1)
        tables.append(window_anovas(means[:, :, 0], means[:, :, 1], first.channels, by))
        tables[-1].insert(0, "window", f"{window[0]:g}–{window[1]:g} ms")
    return pd.concat(tables, ignore_index=True)


def _levels(averages: Averages) -> list[str]:
    fullest_first = sorted(averages.values(), key=len, reverse=True)
    return list(dict.fromkeys(level for groups in fullest_first for level in groups))


def _averages(study: StudyFit, by: str | None, hold: Sequence[str]) -> Averages:
    matrix = study.held(hold)
    return {
        name: {
            level: (
                fit.trials.data_uv[mask].mean(axis=0),
                fit.estimate(matrix[fit.rows][mask].mean(axis=0)),
            )
            for level, mask in groups_of(fit.trials, by).items()
        }
        for name, fit in study.subjects.items()
    }


def fit_errors(study: StudyFit, by: str | None, inside: slice) -> pd.DataFrame:
    """Return each subject's root mean square errors."""
    rows = []
    for name, fit in study.subjects.items():
        residuals = fit.residuals(recorded(fit.trials))[..., inside]
        averages = [residuals[mask].mean(axis=0) for mask in groups_of(fit.trials, by).values()]
        kinds = residuals, averages, fit.held_out_residuals()[..., inside]
        sizes = (np.sqrt(np.mean(np.square(error))) for error in kinds)
        rows.append((study.design.formula, name, len(fit.trials), *sizes))
    columns = ["n_trials", "residual_uv", "condition_residual_uv", "held_out_uv"]
    return pd.DataFrame(rows, columns=["formula", "subject", *columns])


def window_anovas(
    observed: Floats, estimated: Floats, channels: Sequence[str], factor: str
) -> pd.DataFrame:
    """Test (subjects, conditions, channels) means: observed, estimated, and one against the other.

    A region is the mean of those of its channels that a subject has; one who has none is left out
    of that set of sites. If neither set is complete, the mean of all channels is tested.
    """
    tables = []
    for sites, (factors, weights) in _regions(channels).items():
        both = np.stack([observed, estimated])
        sums = np.tensordot(np.nan_to_num(both), weights, 1)
        with np.errstate(invalid="ignore"):
            means = sums / np.tensordot(~np.isnan(both), weights, 1)
        lacks_region = np.isnan(means).swapaxes(0, 1).reshape(len(observed), -1).any(axis=1)
        means = means[:, ~lacks_region]
        if means.shape[1] < 2:
            raise InputError(
                f"an ANOVA needs two or more subjects with every region of the {sites} sites. "
                "Restore their bad channels with --interpolate."
            )
        for data, values, between in (
            ("observed", means[0], ""),
            ("estimated", means[1], ""),
            ("observed vs estimated", means, "type"),
        ):
            table = repeated_anova(values, [factor, *factors], between)
            table = table[table["effect"].str.startswith(between)]
            table = table.assign(n_subjects=means.shape[1])
            tables.append(table.assign(sites=sites, data=data)[["sites", "data", *table]])
    return pd.concat(tables, ignore_index=True)


def _regions(channels: Sequence[str]) -> Mapping[str, tuple[list[str], Floats]]:
    """Return each complete set of sites: its factors and its (channels, *levels) weights."""
    keys = [channel_key(name) for name in channels]
    found = {}
    for sites, (factors, shape, regions) in _SITES.items():
        members = np.array([np.isin(keys, region.lower().split()) for region in regions]).T
        if members.any(axis=0).all():
            found[sites] = (factors, (members / members.sum(axis=0)).reshape(-1, *shape))
    return found or {"all channels": ([], np.full(len(keys), 1 / len(keys)))}
