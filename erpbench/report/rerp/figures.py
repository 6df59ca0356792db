"""The waveforms and curves of a regression."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...regression.effects import SUBJECTS_AND_ITEMS
from ...regression.folder import NOTHING_HELD
from ..common.looks import BLUE
from ..common.panels import panels
from ..common.plots import ScalpMap, erp_figure
from ..common.style import PaperFigure, Width, plain, styled
from ..common.words import span
from .findings import term_tests
from .grid import MAX_LINES, by_condition, draw_line, grid, wrapped
from .maps import mapped_positions
from .view import CAPTIONS, Rerp, RerpView


@styled
def rerp_erps(folder: Rerp, *, width: Width = "double") -> PaperFigure:
    """Draw the ERPs along the term with the least p, at one channel, and that term's map."""
    stored = RerpView(folder)
    tests = term_tests(stored).dropna(subset="time_ms").sort_values("p", kind="stable")
    test = tests.iloc[0].to_dict() if len(tests) else {}
    term = stored.manifest.get("whole_terms", {}).get(test.get("term"), {})
    window_ms, region = stored.analyses.get("window_ms"), stored.analyses.get("region")
    channel = stored.channels[0] if window_ms else test.get("channel", stored.channels[0])
    if region:
        channel = RerpView(folder, region).channels[0]

    predictor = next(iter(term.get("predictors", ())), None)
    table = stored.table("predictions") if stored.has_predictions else pd.DataFrame()
    if predictor != stored.analyses["by"] and predictor in set(table.get("predictor", ())):
        table = table[table["predictor"] == predictor]
        table = table.assign(line=f"{predictor} = " + table["value"].astype(str))
    else:
        names = {"condition": "line", "observed_uv": "mean", "observed_se": "se"}
        table, predictor = stored.table("grand_waveforms").rename(columns=names), None
        table = table[table["held"] == NOTHING_HELD]
    table = table[
        (table["channel"] == channel) & table["line"].isin(table["line"].unique()[:MAX_LINES])
    ]
    table = table.assign(mean_uv=table["mean"], se_uv=table["se"])

    scalp, column = None, term.get("columns", [test.get("term")])[-1]
    if test and (places := mapped_positions(stored)):
        start, stop = window_ms or (test["time_ms"] - 0.01, test["time_ms"] + 0.01)
        betas = stored.table("grand_coefficients")
        betas = betas[(betas["term"] == column) & betas["time_ms"].between(start, stop)]
        mean_uv = betas.groupby("channel")["mean"].mean().reindex(places).to_numpy()
        title = span(window_ms or [round(test["time_ms"])])
        if np.isfinite(mean_uv).all():
            scalp = ScalpMap(title, mean_uv, np.array(list(places.values())))
    caption = CAPTIONS("erps", channel, predictor, window_ms, scalp and column)
    table = table[["line", "time_ms", "mean_uv", "se_uv"]]
    return erp_figure(table, "line", caption, width, window_ms, scalp, stored.negative_up)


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
    stored = RerpView(folder, channels, negative_up)
    table = stored.shown("grand_coefficients")
    if anchored:
        if "anchored" not in table:
            raise InputError(f"{stored.path}: the formula has no intercept to anchor to.")
        caption = "The intercept, and each coefficient added to it: the ERP one unit further on."
        rows = [("µV", table.dropna(subset="anchored"), "term", "anchored", "anchored_se")]
        return grid(stored, rows, table, caption, width)
    terms = stored.manifest["terms"][:MAX_LINES]
    rows = [(term, table[table["term"] == term], "", "mean", "se") for term in terms]
    caption = CAPTIONS("coefficients", len(terms), len(stored.manifest["terms"]))
    crossed = table["term"][table["over"] == SUBJECTS_AND_ITEMS].unique() if "over" in table else []
    bands = stored.bands(list(crossed), len(crossed) == table["term"].nunique())
    return grid(stored, rows, table, caption, width, share=False, bands=bands)


@styled
def rerp_waveforms(
    folder: Rerp,
    *,
    channels: Sequence[str] | None = None,
    negative_up: bool | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw observed, estimated and residual averages by condition, then each held estimate."""
    stored = RerpView(folder, channels, negative_up)
    table = stored.shown("grand_waveforms")
    whole = table[table["held"] == NOTHING_HELD]
    rows = [
        by_condition(kind.title(), whole, kind) for kind in ("observed", "estimated", "residual")
    ]
    rows += [
        by_condition(f"{name} held", table[table["held"] == name], "estimated")
        for name in stored.analyses["hold"]
    ]
    return grid(stored, rows, table, "Averages by condition, in µV.", width)


@styled
def rerp_predictions(
    folder: Rerp,
    *,
    channels: Sequence[str] | None = None,
    negative_up: bool | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw the predicted ERP at each level of a factor, and at three values of a slope."""
    stored = RerpView(folder, channels, negative_up)
    table = stored.shown("predictions")
    names = table["predictor"].unique()[:MAX_LINES]
    rows = [(name, table[table["predictor"] == name], "value", "mean", "se") for name in names]
    return grid(stored, rows, table, CAPTIONS("predictions"), width)


@styled
def rerp_curves(
    folder: Rerp, *, negative_up: bool | None = None, width: Width = "double"
) -> PaperFigure:
    """Draw the predicted voltage against each predictor that a spline or a transform bends."""
    stored = RerpView(folder, negative_up=negative_up)
    table = stored.table("curves")
    if not len(table):
        raise InputError(f"{stored.path}: the formula has no curve. Add one, as in bs(x, df=4).")
    caption = f"{CAPTIONS('curves', stored.analyses['window_ms'])} {stored.bands()}"
    parts = list(table.groupby("predictor", sort=False))
    figure, axes = panels(len(parts), width, 1.4, table, caption, (1, 3), False, sharey=False)
    for ax, (name, own) in zip(axes, parts, strict=True):
        channels, start, stop = own[["channels", "start_ms", "end_ms"]].iloc[0]
        draw_line(ax, own, "mean", "se", {"color": BLUE}, x="value")
        ax.set(xlabel=plain(name), ylabel="µV")
        ax.set_title(f"{wrapped(channels)}, {span([round(start), round(stop)])}")
        ax.yaxis.set_inverted(stored.negative_up)
        ax.margins(x=0)
    return figure


@styled
def rival_residuals(folder: Rerp, *, width: Width = "double") -> PaperFigure:
    """Draw what each rival formula leaves of the condition averages."""
    stored = RerpView(folder)
    table = stored.shown("comparison_waveforms")
    rows = [
        by_condition(formula, table[table["formula"] == formula], "residual")
        for formula in table["formula"].unique()[:MAX_LINES]
    ]
    caption = "Observed less estimated averages under each formula, in µV. A good one leaves 0."
    return grid(stored, rows, table, caption, width)
