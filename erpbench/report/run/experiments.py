"""The reports of the ``overlap`` and ``coupling`` scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import pandas as pd

from ...benchmark.metrics import EXPERIMENT_METRICS
from ...references import AURNHAMMER, BROUWER
from ...simulation.scenario import Scenario
from ...stats.inference import ALPHA
from ..common.looks import GREY
from ..common.page import Drawing, Page, Section, within_limit
from ..common.plots import panels
from ..common.style import SNR_AXIS, PaperFigure, Width, styled
from ..common.tables import number
from ..common.words import counted, decibels, percent
from .detection import exact_interval
from .view import CAPTIONS, FINDINGS, PARAGRAPH, RunView

_FIGURES = {
    "overlap": {
        "recovered": ("n400_recovered", "p600_recovered", "p600_related_recovered"),
        "errors": ("n400_mae_uv", "p600_mae_uv", "p600_related_mae_uv"),
        "detection": ("n400_detection_rate", "p600_detection_rate", "p600_related_detection_rate"),
    },
    "coupling": {
        "rates": ("false_positive_rate", "coupled_detection_rate", "either_or_detection_rate"),
    },
}
_AXES = {
    "recovered": "Estimated over true effect",
    "uv": "Absolute error (µV)",
    "rate": "Share of experiments",
}


def _means(view: RunView) -> pd.DataFrame:
    """Return methods by metrics, at the SNR nearest to 0 dB."""
    rows = view.table("experiment_scores")
    rows = rows[rows["snr_db"] == view.snr()]
    table = rows.pivot_table(index="method", columns="metric", values="value")
    return table.reindex(view.among(table.index))


def _figures(view: RunView) -> dict[str, Drawing]:
    groups = _FIGURES[view.scenario["kind"]]
    figures: dict[str, Drawing] = {
        name: partial(_against_snr, view, group) for name, group in groups.items()
    }
    if "recovered" in groups and set(_means(view).index) != {"constant"}:
        return {"effects": partial(_effects, view), **figures}
    return figures


def opening(views: Sequence[RunView], terse: bool = False) -> Page:
    view, means = views[0], _means(views[0])
    failed = FINDINGS("unreliable", view.failed)
    if means.empty:
        return Page("", ["No method gave a score.", failed])
    if view.scenario["kind"] == "overlap":
        metrics = [*_FIGURES["overlap"]["recovered"], *_FIGURES["overlap"]["errors"]]
        rows = means.drop("constant", errors="ignore").rename(index=view.names).to_dict("index")
        finding = FINDINGS.paragraphs("overlap", view.snr(), rows)
    else:
        metrics = [*_FIGURES["coupling"]["rates"], "wrong_sign_rate"]
        finding = _coupling(view, means)
    table = means[metrics].map(lambda value: number(value, 2)).rename(index=view.names)
    if terse:
        table = table.rename(columns=lambda metric: metric.removesuffix("_rate")).iloc[:, :4]
    else:
        table = table.rename(columns=lambda metric: EXPERIMENT_METRICS[metric].label)
    text = f"Means over {counted(view.scenario['repeats'], 'experiment')}{view.at()}."
    name, draw = next(iter(_figures(view).items()))
    tables = {view.caption(text): table.reset_index(names="Method")}
    return Page("", within_limit([failed, *finding]), {name: draw}, tables)


def whole(views: Sequence[RunView]) -> Page:
    view, page = views[0], opening(views)
    scenario = Scenario.model_validate(view.scenario)
    source = BROUWER if scenario.kind == "overlap" else AURNHAMMER
    return replace(
        page,
        sections=[Section("At each SNR", figures=_figures(view) if page.figure else {})],
        notes=view.notes(),
        methods=PARAGRAPH("experiment", scenario, view.manifest, source.citation),
    )


def _coupling(view: RunView, means: pd.DataFrame) -> list[str]:
    """False positives are counted over all SNRs. These share their noise, so n is the repeats."""
    rows = view.table("experiment_scores").query("metric == 'false_positive_rate'")
    means = means.assign(false=rows.groupby("method")["value"].mean()).rename(index=view.names)
    excess = exact_interval(means["false"], view.scenario["repeats"])[0] > ALPHA
    unsound = [f"{name} ({percent(rate)})" for name, rate in means["false"][excess].items()]
    sound = means[~excess].sort_values("false", kind="stable").to_dict("index")
    return FINDINGS.paragraphs("coupling", view.snr(), sound, unsound)


@styled
def _against_snr(view: RunView, metrics: Sequence[str], width: Width = "double") -> PaperFigure:
    scores = view.table("experiment_scores")
    labels = view.among(scores["method"])
    groups = scores[scores["metric"].isin(metrics)].groupby(["metric", "method", "snr_db"])
    table = groups["value"].agg(mean="mean", se="sem", n="count").reset_index()
    aimed = any(name.endswith(("recovered", "false_positive_rate")) for name in metrics)
    caption = view.caption(CAPTIONS("experiment_scores", aimed))
    figure, axes = panels(len(metrics), width, 1.5, table, caption, columns=(1, 3))
    range_db = max(view.grid) - min(view.grid) or 1.0
    for ax, name in zip(axes, metrics, strict=True):
        for index, label in enumerate(labels):
            own = table[(table["metric"] == name) & (table["method"] == label)]
            x = own["snr_db"] + 0.025 * range_db * (index - (len(labels) - 1) / 2)
            ax.errorbar(
                x, own["mean"], own["se"].fillna(0), label=view.names[label], **view.looks[label]
            )
        if name.endswith(("recovered", "false_positive_rate")):
            aim = 1 if name.endswith("recovered") else ALPHA
            ax.axhline(aim, color="black", linewidth=0.6, linestyle=":")
        ax.set(title=EXPERIMENT_METRICS[name].label, xticks=view.grid, xlabel=SNR_AXIS)
        if len(view.grid) == 1:  # the axis has no scale then, and must not seem to
            ax.set(xticks=[], xlabel=f"At {decibels(view.snr())}")
    figure.supylabel(_AXES[metrics[0].rpartition("_")[2]])
    n_columns = 3 if width == "double" else 2
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=n_columns)
    return figure


@styled
def _effects(view: RunView, width: Width = "double") -> PaperFigure:
    labels = [label for label in _means(view).index if label != "constant"]
    table = view.results.table("grand_averages")
    table = table[(table["snr_db"] == view.snr()) & table["method"].isin(labels)]
    caption = view.caption(CAPTIONS("overlap_effects", view.snr()))
    figure, axes = panels(4, width, 1.4, table, caption, columns=(2, 2))
    cells = product(("n400", "p600"), ("related", "unrelated"))
    for ax, (wave, condition) in zip(axes, cells, strict=True):
        part = table[(table["component"] == wave) & (table["condition"] == condition)]
        true = part[part["method"] == labels[0]]
        ax.plot(true["time_ms"], true["true_uv"], color="#cccccc", linewidth=3.5, label="Truth")
        for label in labels:
            own, look = part[part["method"] == label], view.looks[label] | {"marker": ""}
            ax.plot(own["time_ms"], own["estimate_uv"], label=view.names[label], **look)
        ax.axvspan(*view.scenario["pair"][f"{wave}_window_ms"], color="0.95", zorder=0)
        ax.axhline(0, color=GREY, linewidth=0.5, zorder=1)
        ax.set_title(f"{wave.upper()}, {condition}")
    figure.supylabel("Amplitude (µV)")
    figure.supxlabel("Time (ms)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
