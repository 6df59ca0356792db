"""The figures of a regression: waveforms, curves, the coupling analysis and scalp maps."""

import textwrap
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.channels import standard_positions
from ...core.errors import InputError
from ...regression.coupling import ALL_TRIALS
from ...regression.effects import SUBJECTS_AND_ITEMS
from ...regression.folder import NOTHING_HELD
from ..common.looks import BLUE, GREY
from ..common.plots import (
    MIN_CHANNELS,
    ScalpMap,
    can_map,
    draw_band,
    draw_topomap,
    erp_figure,
    line_styles,
    panels,
    positions_of,
)
from ..common.style import PaperFigure, Width, new_figure, plain, styled
from ..common.words import span
from .findings import term_tests
from .view import CAPTIONS, Rerp, RerpView

_ISOLATED = {
    "both": "Both predictors",
    "intercept": "Intercept alone",
    "early": "Early alone",
    "segment": "Segment alone",
}
_STEPS_MS = (10, 25, 50, 100, 200, 250, 500, 1000)
# A row of panels: its title, its table, and the columns of its lines, their mean and their SE.
_PanelRow: TypeAlias = tuple[str, pd.DataFrame, str, str, str]
_MAX_LINES = 12
_LEGENDS: dict[str, dict[str, Any]] = {
    "single": {"fontsize": 5.5},
    "double": {"loc": "upper left", "bbox_to_anchor": (1, 1)},
}


@styled
def rerp_erps(folder: Rerp, *, width: Width = "double") -> PaperFigure:
    """Draw the ERPs along the term with the least p, at one channel, and that term's map."""
    view = RerpView(folder)
    tests = term_tests(view).dropna(subset="time_ms").sort_values("p", kind="stable")
    test = tests.iloc[0].to_dict() if len(tests) else {}
    term = view.manifest.get("whole_terms", {}).get(test.get("term"), {})
    window_ms, region = view.analyses.get("window_ms"), view.analyses.get("region")
    channel = view.channels[0] if window_ms else test.get("channel", view.channels[0])
    if region:
        channel = RerpView(folder, region).channels[0]

    predictor = next(iter(term.get("predictors", ())), None)
    table = view.table("predictions") if view.has_predictions else pd.DataFrame()
    if predictor != view.analyses["by"] and predictor in set(table.get("predictor", ())):
        table = table[table["predictor"] == predictor]
        table = table.assign(line=f"{predictor} = " + table["value"].astype(str))
    else:
        names = {"condition": "line", "observed_uv": "mean", "observed_se": "se"}
        table, predictor = view.table("grand_waveforms").rename(columns=names), None
        table = table[table["held"] == NOTHING_HELD]
    table = table[
        (table["channel"] == channel) & table["line"].isin(table["line"].unique()[:_MAX_LINES])
    ]
    table = table.assign(mean_uv=table["mean"], se_uv=table["se"])

    scalp, column = None, term.get("columns", [test.get("term")])[-1]
    if test and (places := mapped_positions(view)):
        start, stop = window_ms or (test["time_ms"] - 0.01, test["time_ms"] + 0.01)
        betas = view.table("grand_coefficients")
        betas = betas[(betas["term"] == column) & betas["time_ms"].between(start, stop)]
        mean_uv = betas.groupby("channel")["mean"].mean().reindex(places).to_numpy()
        title = span(window_ms or [round(test["time_ms"])])
        if np.isfinite(mean_uv).all():
            scalp = ScalpMap(title, mean_uv, np.array(list(places.values())))
    caption = CAPTIONS("erps", channel, predictor, window_ms, scalp and column)
    table = table[["line", "time_ms", "mean_uv", "se_uv"]]
    return erp_figure(table, "line", caption, width, window_ms, scalp, view.negative_up)


@styled
def rerp_coefficients(
    folder: Rerp,
    *,
    anchored: bool = False,
    channels: Sequence[str] | None = None,
    negative_up: bool | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw each coefficient over time, or with ``anchored``, each added to the intercept."""
    view = RerpView(folder, channels, negative_up)
    table = view.shown("grand_coefficients")
    if anchored:
        if "anchored" not in table:
            raise InputError(f"{view.path}: the formula has no intercept to anchor to.")
        caption = "The intercept, and each coefficient added to it: the ERP one unit further on."
        rows = [("µV", table.dropna(subset="anchored"), "term", "anchored", "anchored_se")]
        return _grid(view, rows, table, caption, width)
    terms = view.manifest["terms"][:_MAX_LINES]
    rows = [(term, table[table["term"] == term], "", "mean", "se") for term in terms]
    caption = CAPTIONS("coefficients", len(terms), len(view.manifest["terms"]))
    crossed = table["term"][table["over"] == SUBJECTS_AND_ITEMS].unique() if "over" in table else []
    bands = view.bands(list(crossed), len(crossed) == table["term"].nunique())
    return _grid(view, rows, table, caption, width, share=False, bands=bands)


@styled
def rerp_waveforms(
    folder: Rerp,
    *,
    channels: Sequence[str] | None = None,
    negative_up: bool | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw observed, estimated and residual averages by condition, then each held estimate."""
    view = RerpView(folder, channels, negative_up)
    table = view.shown("grand_waveforms")
    whole = table[table["held"] == NOTHING_HELD]
    rows = [
        _by_condition(kind.title(), whole, kind) for kind in ("observed", "estimated", "residual")
    ]
    rows += [
        _by_condition(f"{name} held", table[table["held"] == name], "estimated")
        for name in view.analyses["hold"]
    ]
    return _grid(view, rows, table, "Averages by condition, in µV.", width)


@styled
def rerp_predictions(
    folder: Rerp,
    *,
    channels: Sequence[str] | None = None,
    negative_up: bool | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw the predicted ERP at each level of a factor, and at three values of a slope."""
    view = RerpView(folder, channels, negative_up)
    table = view.shown("predictions")
    names = table["predictor"].unique()[:_MAX_LINES]
    rows = [(name, table[table["predictor"] == name], "value", "mean", "se") for name in names]
    return _grid(view, rows, table, CAPTIONS("predictions"), width)


@styled
def rerp_curves(
    folder: Rerp, *, negative_up: bool | None = None, width: Width = "double"
) -> PaperFigure:
    """Draw the predicted voltage against each predictor that a spline or a transform bends."""
    view = RerpView(folder, negative_up=negative_up)
    table = view.table("curves")
    if not len(table):
        raise InputError(f"{view.path}: the formula has no curve. Add one, as in bs(x, df=4).")
    caption = f"{CAPTIONS('curves', view.analyses['window_ms'])} {view.bands()}"
    parts = list(table.groupby("predictor", sort=False))
    figure, axes = panels(len(parts), width, 1.4, table, caption, (1, 3), share="")
    for ax, (name, own) in zip(axes, parts, strict=True):
        channels, start, stop = own[["channels", "start_ms", "end_ms"]].iloc[0]
        draw_band(ax, own["value"], own["mean"], 2 * own["se"], {"color": BLUE})
        ax.set(xlabel=plain(name), ylabel="µV")
        ax.set_title(f"{_short_label(channels)}, {span([round(start), round(stop)])}")
        ax.yaxis.set_inverted(view.negative_up)
        ax.margins(x=0)
    return figure


@styled
def rival_residuals(folder: Rerp, *, width: Width = "double") -> PaperFigure:
    """Draw what each rival formula leaves of the condition averages."""
    view = RerpView(folder)
    table = view.shown("comparison_waveforms")
    rows = [
        _by_condition(formula, table[table["formula"] == formula], "residual")
        for formula in table["formula"].unique()[:_MAX_LINES]
    ]
    caption = "Observed less estimated averages under each formula, in µV. A good one leaves 0."
    return _grid(view, rows, table, caption, width)


@styled
def rerp_coupling(
    folder: Rerp,
    *,
    channels: Sequence[str] | None = None,
    negative_up: bool | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw the bins and the coefficients of the coupling analysis."""
    view = RerpView(folder, channels, negative_up)
    bins, betas = view.shown("coupling_bins"), view.shown("coupling_coefficients")
    early = betas[(betas["term"] == "early") & (betas["scope"] != ALL_TRIALS)]
    rows = [
        ("Raw bins", bins[bins["binning"] == "raw"], "bin", "mean", "se"),
        ("Subtraction bins", bins[bins["binning"] == "subtraction"], "bin", "mean", "se"),
        ("Coefficients", betas[betas["scope"] == ALL_TRIALS], "term", "anchored", "anchored_se"),
    ]
    if len(early):
        rows.append(("Early coefficient", early, "scope", "mean", "se"))
    return _grid(view, rows, pd.concat([bins, betas]), CAPTIONS("coupling"), width, share=False)


@styled
def isolated_predictors(folder: Rerp, kind: str, *, width: Width = "double") -> PaperFigure:
    """Draw what each predictor explains ("estimated") or leaves ("residual") of the averages."""
    view = RerpView(folder)
    table = view.shown("coupling_estimates")
    parts = {name: table[table["predictors"] == name] for name in _ISOLATED}
    rows = [_by_condition("Observed", parts["both"], "observed")] if kind == "estimated" else []
    rows += [_by_condition(title, parts[name], kind) for name, title in _ISOLATED.items()]
    return _grid(view, rows, table, CAPTIONS("isolated", kind), width)


@styled
def coupling_null(folder: Rerp, *, width: Width = "double") -> PaperFigure:
    """Draw the coupling coefficient against its null distribution."""
    view = RerpView(folder)
    tests, null = view.shown("coupling_tests"), view.shown("coupling_null")
    tests, null = tests[tests["scope"] == ALL_TRIALS], null[null["scope"] == ALL_TRIALS]
    caption = "The coefficient over all trials (line), and in surrogates with no coupling (bars)."
    figure = new_figure(width, 1.8, tests, caption)
    axes = figure.subplots(1, len(tests), squeeze=False, sharey=True)[0]
    for ax, (_, test) in zip(axes, tests.iterrows(), strict=True):
        ax.hist(null.loc[null["channel"] == test["channel"], "coefficient"], 25, color="#bbbbbb")
        ax.axvline(test["coefficient"], color=BLUE)
        ax.set_title(f"{plain(test['channel'])}, p = {test['p']:.3f}")
        ax.locator_params(axis="x", nbins=4 if width == "double" else 2)
    axes[0].set_ylabel("Surrogates")
    figure.supxlabel("Late window on early window, given the segment (µV per µV)")
    return figure


def mapped_positions(view: RerpView) -> dict[str, Floats]:
    """Return the position of each channel that has one; none if they cannot make a map."""
    channels = view.manifest["channels"]
    places = positions_of(view.manifest.get("positions") or standard_positions(channels))
    placed = np.isfinite(places).all(axis=1)
    # Two names for one site, such as T3 and T7, would give it two values.
    if len(np.unique(places[placed].round(4), axis=0)) < placed.sum() or not can_map(places):
        return {}
    return dict(zip(np.array(channels)[placed], places[placed], strict=True))


@styled
def rerp_maps(folder: Rerp, *, predicted: bool = False, width: Width = "double") -> PaperFigure:
    """Draw scalp maps of each coefficient, or of each ``predicted`` ERP, in successive windows."""
    view = RerpView(folder)
    if not (places := mapped_positions(view)):
        raise InputError(
            f"{view.path}: a scalp map needs {MIN_CHANNELS} channels with known positions, "
            "spread over the head. Read more channels, under their 10-05 names."
        )
    if predicted:
        table = view.predictions().rename(columns={"predictor": "scale"})
        table["row"] = table["scale"] + " = " + table["value"]
    else:
        table = view.table("grand_coefficients").rename(columns={"term": "scale"})
        table["row"] = table["scale"]
    means = _window_means(table[table["channel"].isin(places)], 6 if width == "double" else 3)
    rows = means["row"].unique()
    caption = CAPTIONS("maps", predicted, _MAX_LINES, len(rows))
    rows, windows = rows[:_MAX_LINES], means["window"].unique()
    figure = new_figure(width, 0.95 * len(rows) + 0.3, means.drop(columns="scale"), caption)
    axes = figure.subplots(len(rows), len(windows), squeeze=False)
    limits = means["mean"].abs().groupby(means["scale"]).transform("max").clip(lower=1e-12)
    for across, row in zip(axes, rows, strict=True):
        own, image = means[means["row"] == row], None
        for ax, window in zip(across, windows, strict=True):
            values = own[own["window"] == window].dropna(subset="mean")
            if len(values) < MIN_CHANNELS:
                ax.set(xticks=[], yticks=[], frame_on=False)
                continue
            positions = np.array([places[name] for name in values["channel"]])
            image = draw_topomap(ax, values["mean"].to_numpy(), positions, limits[own.index].max())
        across[0].set_ylabel(_short_label(row))
        if image is not None:
            figure.colorbar(image, ax=across, shrink=0.8, aspect=8, pad=0.01)
    for ax, window in zip(axes[0], windows, strict=True):
        ax.set_title(window)
    return figure


def _window_means(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """Average over windows of a round length, from the event on if the epoch is mostly after it."""
    first, last = table["time_ms"].min(), table["time_ms"].max()
    start = 0 if first < 0 < -first < last else first
    step = next(
        (ms for ms in _STEPS_MS if (last - start) / ms <= most + 0.1), (last - start) / most
    )
    edges = [*start + step * np.arange(min(int(np.ceil((last - start) / step)), most)), last]
    parts = [
        table[table["time_ms"].between(a, b)].assign(window=span([round(a), round(b)]))
        for a, b in pairwise(edges)
    ]
    keys = ["row", "scale", "window", "channel"]
    return pd.concat(parts).groupby(keys, sort=False)["mean"].mean().reset_index()


def _by_condition(title: str, table: pd.DataFrame, kind: str) -> _PanelRow:
    return title, table, "condition", f"{kind}_uv", f"{kind}_se"


def _grid(
    view: RerpView,
    rows: Sequence[_PanelRow],
    table: pd.DataFrame,
    caption: str,
    width: Width,
    share: bool = True,
    bands: str = "",
) -> PaperFigure:
    """Draw means ±2 SE, a column for each channel. Rows with the same lines share one legend."""
    caption += f" {bands or view.bands()}"
    figure = new_figure(width, 1.15 * len(rows) + 0.7, table, caption)
    axes = figure.subplots(
        len(rows), len(view.channels), sharex=True, sharey=share or "row", squeeze=False
    )
    legends = set()
    for across, (title, part, lines, mean, se) in zip(axes, rows, strict=True):
        labels = list(part[lines].unique()) if lines else [""]
        if len(labels) > _MAX_LINES:
            figure.caption = f"{caption} {CAPTIONS('first_lines', _MAX_LINES, len(labels))}"
        styles = line_styles(labels[:_MAX_LINES])
        for ax, channel in zip(across, view.channels, strict=True):
            own = part[part["channel"] == channel]
            for label, style in styles.items():
                points = own[own[lines] == label] if lines else own
                look = style | {"label": _short_label(label)}
                draw_band(ax, points["time_ms"], points[mean], 2 * points[se], look)
            ax.axhline(0, color=GREY, linewidth=0.5, zorder=0)
            ax.margins(x=0)
            ax.locator_params(axis="x", nbins=10 // len(across) + 1, steps=[1, 2, 5, 10])
        across[0].set_ylabel(_short_label(title))
        across[0].yaxis.set_inverted(view.negative_up)
        if len(labels) > 1 and (key := (lines, *labels)) not in legends:
            legends.add(key)
            across[-1].legend(**_LEGENDS[width])
    for ax in axes[:, 0]:
        if np.abs(ax.get_ylim()).max() < 1e-9:  # the rounding errors of a perfect fit
            ax.set_ylim(np.array([1, -1]) if view.negative_up else np.array([-1, 1]))
    for ax, channel in zip(axes[0], view.channels, strict=True):
        ax.set_title(plain(channel))
    figure.supxlabel("Time (ms)")
    return figure


def _short_label(text: str) -> str:
    return plain(textwrap.fill(text, 20, max_lines=3, placeholder="…"))
