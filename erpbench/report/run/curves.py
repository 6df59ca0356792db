"""Scores against SNR, in small multiples by family, and against a method's parameter."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...benchmark.metrics import Metric
from ...core.errors import InputError
from ...simulation.scenario import BASE, Sweep
from ..common.plots import panels
from ..common.style import SNR_AXIS, PaperFigure, Width, new_figure, plain, styled, width_inch
from ..common.words import decibels
from .view import AMPLITUDE_MAE, CAPTIONS, MAE, NOTABLE, SUBJECT_MAE, R, Run, RunView

_PER_PANEL = 5
_MAX_REPEATED = 3  # plugins that are drawn in every panel
_MARKERS = "osD^v"


@styled
def against_snr(
    run: Run,
    metrics: str | Sequence[str] = (MAE, R),
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    variant: str = BASE,
    width: Width = "double",
) -> PaperFigure:
    """Draw any metrics against SNR: a row for each, and a column for each group of methods."""
    view = RunView(run, methods, component)
    metrics = [metrics] if isinstance(metrics, str) else list(metrics)
    table = _curve_table(view, metrics, variant)
    view.require(len(table), " or ".join(metrics))
    metrics = [metric for metric in metrics if metric in set(table["metric"])]
    scored = view.among(table["method"])
    rivals = [label for label in scored if label not in view.references]
    plugins = [label for label in rivals if label in view.plugins]
    if len(rivals) <= _PER_PANEL + 2:
        groups, plugins = [rivals], []
    elif len(plugins) > _MAX_REPEATED:
        groups, plugins = _groups(view, rivals), []
    else:
        groups = _groups(view, [label for label in rivals if label not in plugins])
    repeated = [label for label in scored if label in plugins or label in view.references]
    text = CAPTIONS(
        "against_snr",
        [view.metrics[metric].title for metric in metrics],
        view.grid,
        variant=variant != BASE and variant,
        crowded=len(rivals) > 1,
        repeated=len(groups) > 1 and [view.names[label] for label in repeated],
    )
    caption = view.caption(text, CAPTIONS("intervals_note"), of=metrics, at=view.grid)
    names = {label: view.noted(label, metrics, view.grid, variant) for label in scored}

    if len(groups) > 1:
        figure, columns = _by_family(view, groups, names, len(metrics), width, table, caption)
    else:
        shape = (1, len(metrics)) if width == "double" else (len(metrics), 1)
        figure = new_figure(width, 1.6 * shape[0] + 1.1, table, caption)
        columns = [figure.subplots(*shape, squeeze=False).ravel()]
    for group, column in zip(groups, columns, strict=True):
        for ax, metric in zip(column, metrics, strict=True):
            _panel(ax, view, metric, table[table["metric"] == metric], [*group, *repeated])
            cell = ax.get_subplotspec()
            if len(groups) == 1 or cell.is_first_col():
                ax.set_ylabel(_axis_label(view.metrics[metric]))
            if ax is column[-1] or cell.is_last_row():
                ax.set_xlabel(SNR_AXIS if len(view.grid) > 1 else f"At {decibels(view.grid[0])}")
    for ax, metric in zip(columns[0], metrics, strict=True):
        ax.set_ylim(bottom=lower_limit(view.metrics[metric], table[table["metric"] == metric]))
    if keyed := repeated if len(groups) > 1 else scored:
        handles = [Line2D([], [], label=plain(names[k]), **view.looks[k]) for k in keyed]
        n_columns = 4 if width == "double" else 2
        figure.legend(handles=handles, loc="outside lower center", ncols=n_columns)
    return figure


def _by_family(
    view: RunView,
    groups: Sequence[Sequence[str]],
    names: Mapping[str, str],
    n_metrics: int,
    width: Width,
    table: pd.DataFrame,
    caption: str,
) -> tuple[PaperFigure, list[Any]]:
    """Return a figure with a column of panels under a legend for each group, and those columns."""
    n_blocks = ceil(len(groups) / (2 if width == "single" else 5))
    n_columns = ceil(len(groups) / n_blocks)
    # About as many characters as fit above a panel, beside the legend's markers.
    room = round((width_inch(width) - 0.5) / n_columns / 0.06) - 5
    names = {label: fitted(name, room) for label, name in names.items()}
    legend_inch = 0.13 * max(sum(names[k].count("\n") + 1 for k in group) for group in groups)
    figure = new_figure(width, n_blocks * (1.45 * n_metrics + legend_inch) + 0.55, table, caption)
    grid = figure.add_gridspec(n_blocks * n_metrics, n_columns)
    columns: list[Any] = []
    for index, group in enumerate(groups):
        block, place = divmod(index, n_columns)
        column = []
        for row in range(n_metrics):
            first = columns[0][row] if columns else None
            ax = figure.add_subplot(grid[block * n_metrics + row, place], sharey=first)
            ax.tick_params(labelleft=place == 0, labelbottom=row == n_metrics - 1)
            column.append(ax)
        handles = [Line2D([], [], label=names[label], **view.looks[label]) for label in group]
        column[0].legend(handles=handles, loc="lower left", bbox_to_anchor=(-0.06, 1), borderpad=0)
        columns.append(column)
    return figure, columns


def _curve_table(view: RunView, metrics: Sequence[str], variant: str = BASE) -> pd.DataFrame:
    """Return the leaderboard's value and interval for each metric, method and SNR."""
    keys = ["metric", "method", "snr_db"]
    boards = [
        view.drawn(metric, snr_db, variant).reset_index().assign(metric=metric, snr_db=snr_db)
        for metric in metrics
        for snr_db in view.grid
    ]
    table = pd.concat([board for board in boards if len(board)] or boards)
    table = table.rename(columns={"value": "mean"}).set_index(keys).sort_index()
    table["sd_over_folds"] = view.scores(*metrics, variant=variant).groupby(keys)["value"].std()
    return table[["mean", "sd_over_folds", "low", "high", "missing"]].reset_index()


def _draw_intervals(ax: Axes, x: Any, rows: pd.DataFrame, look: Mapping[str, Any]) -> None:
    """Draw rows of ``_curve_table``."""
    mean = rows["mean"].to_numpy(float)
    reach = np.array([mean - rows["low"], rows["high"] - mean], float)
    ax.errorbar(x, mean, np.nan_to_num(reach).clip(0), elinewidth=0.5, **look)


def lower_limit(meaning: Metric, rows: pd.DataFrame) -> float | None:
    """An error's axis starts at 0, and any other where the data do."""
    is_negative = (rows.filter(["value", "mean", "low"]) < 0).any(axis=None)
    return 0 if meaning.best == "low" and not is_negative else None


def fitted(name: str, room: int) -> str:
    """Break a name that is too long for a legend before its notes, or after a swept method's."""
    if len(name) <= room:
        return plain(name)
    parts = re.split(r" (?=\()|(?<=:)(?! )", name)
    lines = (line for part in parts for line in textwrap.wrap(part, room, break_long_words=False))
    return plain("\n".join(lines))


def _groups(view: RunView, labels: list[str]) -> list[list[str]]:
    """Pack whole families into panels, splitting only a family that is too large for one."""
    groups: list[list[str]] = [[]]
    for _, members in groupby(labels, lambda label: view.methods[label]["family"]):
        family = list(members)
        size = ceil(len(family) / ceil(len(family) / (_PER_PANEL + 1)))
        for start in range(0, len(family), size):
            part = family[start : start + size]
            if groups[-1] and len(groups[-1]) + len(part) > _PER_PANEL:
                groups.append([])
            groups[-1] += part
    return groups


def _panel(ax: Axes, view: RunView, metric: str, table: pd.DataFrame, labels: list[str]) -> None:
    step = min(np.diff(view.grid), default=1.0)
    rivals = [label for label in labels if label not in view.references]
    if view.metrics[metric].best == 0:
        ax.axhline(0, color="0.85", linewidth=0.6, zorder=0)
    for label in labels:
        rows, look = table[table["method"] == label], view.looks[label]
        if label in rivals:
            # Side by side, so that error bars do not hide each other.
            x = rows["snr_db"] + 0.06 * step * (rivals.index(label) - (len(rivals) - 1) / 2)
            weight = {"linewidth": 1.8, "zorder": 3} if label in view.plugins else {}
            _draw_intervals(ax, x, rows, look | weight)
        elif len(view.grid) > 1:
            ax.plot(rows["snr_db"], rows["mean"], **look)
        elif len(rows):
            ax.axhline(rows["mean"].iloc[0], **look)
    if len(view.grid) == 1:  # the axis has no scale then, and must not seem to
        reach = 0.06 * (len(rivals) + 1) / 2
        ax.set(xticks=[], xlim=(view.grid[0] - reach, view.grid[0] + reach))
    else:
        ax.set_xlim(min(view.grid) - 0.3 * step, max(view.grid) + 0.3 * step)
        if len(view.grid) <= 7:
            ax.set_xticks(view.grid)


def _axis_label(meaning: Metric) -> str:
    """Break an axis label that is taller than its panel."""
    return plain(textwrap.fill(meaning.label, 22))


def swept_parameters(view: RunView) -> dict[tuple[str, str], dict[str, Any]]:
    """Return, by method and parameter, the value of each label that is shown and was scored."""
    found, scored = {}, set(view.scores()["method"])
    for sweep in map(Sweep.model_validate, view.scenario["sweep"]):
        values = {k: own[sweep.field] for k, own in sweep.parameters().items() if k in scored}
        if values and not sweep.set and sweep.method in scored:  # its own value is a point too
            own = view.methods[sweep.method]["parameters"][sweep.field]
            if own not in values.values() and _numeric([own]) == _numeric(values.values()):
                values[sweep.method] = own
        if values:
            found[sweep.label or sweep.method, sweep.field] = values
    return found


@styled
def against_parameter(
    run: Run,
    method: str | None = None,
    parameter: str | None = None,
    metrics: Sequence[str] = (),
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw scores against a swept parameter of a method, with a line for each SNR."""
    view = RunView(run, methods, component)
    sweeps = swept_parameters(view)
    fitting = [key for key in sweeps if method in (None, key[0]) and parameter in (None, key[1])]
    if not fitting:
        known = ", ".join(f"{field} of {name}" for name, field in sweeps) or "none"
        raise InputError(
            f"{view.results.folder} has no such sweep of a parameter. It has: {known}."
        )
    (method, parameter), values = fitting[0], sweeps[fitting[0]]
    main = {"trial": MAE, "subject": SUBJECT_MAE}.get(view.methods[min(values)]["latency"])
    metrics = [metrics] if isinstance(metrics, str) else metrics
    metrics = metrics or [main or AMPLITUDE_MAE, *view.own_metrics]
    table = _curve_table(view, metrics)
    table = table[table["method"].isin(values)]
    if table.empty:  # an onset or an area has none of the main errors
        table = _curve_table(view, metrics := ["amplitude_r", "failure_rate"])
        table = table[table["method"].isin(values)]
    table = table.assign(parameter_value=table["method"].map(values))
    metrics = [metric for metric in metrics if metric in set(table["metric"])]
    titles = [view.metrics[metric].title for metric in metrics]
    text = CAPTIONS("against_parameter", titles, method, parameter)
    caption = view.caption(text, CAPTIONS("intervals_note"), of=metrics, at=view.grid)
    figure, axes = panels(len(metrics), width, 1.5, table, caption, (1, 4), share="")
    shades = colormaps["viridis"](np.linspace(0, 0.75, len(view.grid)))
    for ax, metric in zip(axes, metrics, strict=True):
        own = table[table["metric"] == metric]
        missing = own.groupby("method")["missing"].max()
        place = _value_axis(ax, values, {str(k): v for k, v in missing.items() if v >= NOTABLE})
        for index, snr_db in enumerate(view.grid):
            rows = own[own["snr_db"] == snr_db].sort_values("method", key=lambda c: c.map(place))
            look = {"color": shades[index], "marker": _MARKERS[index % len(_MARKERS)]}
            _draw_intervals(ax, rows["method"].map(place), rows, look | {"label": decibels(snr_db)})
        ax.set(xlabel=plain(f"{parameter} of {method}"), ylabel=_axis_label(view.metrics[metric]))
        ax.set_ylim(bottom=lower_limit(view.metrics[metric], own))
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3 if width == "single" else 7,
        title="Relative SNR",
    )
    return figure


def _numeric(values: Iterable[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _value_axis(ax: Axes, values: dict[str, Any], missing: dict[str, float]) -> dict[str, float]:
    """Put numbers on a scale, and anything else at even steps. Return each label's place."""
    numeric = _numeric(values.values())
    place: dict[str, Any] = (
        values if numeric else {label: index for index, label in enumerate(values)}
    )
    if numeric and 0 < 8 * min(values.values()) <= max(values.values()):
        ax.set_xscale("log")
        ax.minorticks_off()
    names = [
        plain(f"{value:g}" if numeric else value)
        + (f"\n{missing[label]:.0%}\nmissing" if label in missing else "")
        for label, value in values.items()
    ]
    ax.set_xticks(list(place.values()), names)
    return place
