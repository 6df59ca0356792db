"""Conditions side by side: their waveforms, each subject's values, and each method's effect."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from ...measurement.averages import UNALIGNED
from ...measurement.effects import JACKKNIFE
from ..common.looks import GREY, looks
from ..common.plots import (
    ScalpMap,
    draw_estimate,
    erp_figure,
    panels,
    row_axis,
)
from ..common.style import PaperFigure, Width, plain, styled
from ..common.words import span
from .view import CAPTIONS, LATENCY, MEASURE_LABELS, Measured, MeasureView, waves

_MAX_TERMS = 8


def _cells(view: MeasureView, table: pd.DataFrame) -> "pd.Categorical[str]":
    """Name each row's cell, in the order of the design."""
    order = dict.fromkeys(map(", ".join, product(*view.factors.values())))
    names = [", ".join(levels) for levels in table[list(view.factors)].astype(str).to_numpy()]
    return pd.Categorical(names, list(order)).remove_unused_categories()


def _subject_waves(view: MeasureView) -> pd.DataFrame:
    """Return a row for each ``subject`` and ``cell``, and a column for each time."""
    target, standard = ("+".join(view.analysis[role]) for role in ("target", "standard"))
    if view.component.lateralized:
        target = "contralateral − ipsilateral"
    if len(stored := view.table("condition_waves")):
        cells, n_keys = _cells(view, stored), 1 + len(view.factors)
    elif len(stored := view.table("erps")):
        names = {"target": target, "standard": standard}
        roles = pd.Categorical(stored["role"], list(names))
        cells, n_keys = roles.rename_categories(names).remove_unused_categories(), 2
    else:  # an older folder, which has the grand average alone
        average = view.grand_averages()[UNALIGNED]
        name = f"{target} − {standard}" if standard else target
        index = pd.MultiIndex.from_tuples([("", name)], names=["subject", "cell"])
        return pd.DataFrame([average.at(view.component.channels)], index, average.times_ms)
    data_uv, times_ms = waves(stored, n_keys)
    index = pd.MultiIndex.from_arrays([stored["subject"], cells], names=["subject", "cell"])
    return pd.DataFrame(data_uv, index, times_ms)


def _mean_waves(wide: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Return each cell's mean and SE, and whether that is within subjects (Cousineau and Morey)."""
    n_cells, by_subject = len(wide.index.unique("cell")), wide.groupby("subject")
    is_complete = (by_subject.transform("size") == n_cells).to_numpy()
    if within := n_cells > 1 and bool(is_complete.any()):
        wide = (wide - by_subject.transform("mean"))[is_complete] + wide[is_complete].mean()
    long = wide.rename_axis(columns="time_ms").melt(ignore_index=False)
    cells = long.groupby(["cell", "time_ms"], observed=True)["value"]
    table = cells.agg(mean_uv="mean", se_uv="sem", n="count").reset_index()
    table["se_uv"] *= np.sqrt(n_cells / (n_cells - 1)) if within else 1
    return table, within


@styled
def condition_waveforms(
    measured: Measured, *, component: str | None = None, width: Width = "double"
) -> PaperFigure:
    """Draw the grand average of each condition and group, or of target and standard, with a map."""
    view = MeasureView(measured, None, component)
    wide, parts = _subject_waves(view), []
    everyone = {"": wide.index.unique("subject")}
    groups = next(iter(view.manifest.get("groups", {}).values()), everyone)
    for group, members in groups.items():
        if len(own := wide[wide.index.isin(members, "subject")]):
            part, within = _mean_waves(own)
            cells = part["cell"].astype(str)
            parts.append(part.assign(cell=f"{group}: " + cells if group else cells))
    table, window_ms = pd.concat(parts, ignore_index=True), view.component.window_ms

    scalp = None
    if (positions := view.positions) is not None:
        mean_uv = view.grand_averages()[UNALIGNED].crop(window_ms).data_uv.mean(axis=1)
        scalp = ScalpMap(span(window_ms), mean_uv, positions)
    standard = view.analysis["standard"]
    mapped = scalp and ("target less standard" if standard else "over all conditions")
    n = sum(part["n"].max() for part in parts)
    caption = CAPTIONS("conditions", view.site, view.factors and standard, n, within, mapped)
    return erp_figure(table, "cell", view.prefix + caption, width, window_ms, scalp)


@styled
def paired_values(
    measured: Measured,
    measure: str = LATENCY,
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw each subject's value in each condition; by default for the recommended methods."""
    view = MeasureView(measured, methods, component)
    table = view.known("cells", "value", measure)
    view.require(view.factors and len(table), f"{measure} by condition")
    labels = list(table["method"].unique()) if methods else view.leading(table["method"])
    table = table[table["method"].isin(labels)]
    cells = _cells(view, table)
    names = list(map(plain, cells.categories))
    wide = table.assign(place=cells.codes).pivot_table("value", ["method", "subject"], "place")
    figure, axes = panels(len(labels), width, 1.7, table, CAPTIONS("paired"))
    for ax, label in zip(axes, labels, strict=True):
        ax.plot(wide.loc[label].T, "o-", color="0.65", linewidth=0.5, markersize=2, mew=0)
        ax.plot(wide.loc[label].mean(), "o-", color="black", mew=0)
        ax.set_xticks(range(len(names)), names, rotation=90 if len(names) > 3 else 0)
        ax.set_xlim(-0.4, len(names) - 0.6)
        ax.set_title(plain(view.name(label)), loc="left", pad=2)
    figure.supylabel(MEASURE_LABELS.get(measure, plain(measure)))
    return figure


def differences(view: MeasureView, measure: str) -> pd.DataFrame:
    """Return the main differences and slopes of a measure.

    The latency of an average has two tests. ``name`` tells them apart.
    """
    table = view.effects
    wanted = table["measure"].isin([measure, JACKKNIFE] if measure == LATENCY else [measure])
    table = table[wanted & table["estimate"].notna() & (table["within"] == "")]
    names = [
        view.name(label) + (", jackknife" if own == JACKKNIFE else "")
        for label, own in zip(table["method"], table["measure"], strict=True)
    ]
    return table.assign(name=names)


@styled
def effect_sizes(
    measured: Measured,
    measure: str = LATENCY,
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw each method's estimate of each difference and slope, with its interval."""
    view = MeasureView(measured, methods, component)
    table = differences(view, measure)
    view.require(len(table), f"effects on {measure}")
    terms, names = table["term"].unique()[:_MAX_TERMS], sorted(table["name"].unique())
    caption = CAPTIONS("effects", len(terms), table["term"].nunique())
    figure, axes = panels(len(terms), width, 0.16 * len(names) + 0.2, table, caption, share="y")
    look = looks(["mean_amplitude"]) | view.looks
    for ax, term in zip(axes, terms, strict=True):
        ax.axvline(0, color=GREY, linewidth=0.6)
        for row in table[table["term"] == term].to_dict("records"):
            values = row["estimate"], row["low"], row["high"]
            draw_estimate(ax, names.index(row["name"]), *values, look[row["method"]])
        ax.set_title(plain(term.replace(" - ", " − ")), loc="left", pad=2)
    row_axis(axes[0], names)
    label = MEASURE_LABELS.get(measure, plain(measure))
    figure.supxlabel(f"Effect on {label[0].lower()}{label[1:]}")
    return figure
