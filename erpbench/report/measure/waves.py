"""Recorded waveforms: realigned averages, ERP images, and the smooths of a GAM."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.errors import unknown_name
from ...measurement.averages import UNALIGNED
from ..common.looks import BLUE, GREY, ORANGE, RED
from ..common.plots import average_panels, draw_band, panels
from ..common.style import PaperFigure, Width, plain, styled
from .view import CAPTIONS, Measured, MeasureView, waves

_IMAGE_ROWS = 80
_SMOOTHS = 8


@styled
def realigned_waveforms(
    measured: Measured,
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw the grand average as each method realigns it, with the scalp map at its peak."""
    view = MeasureView(measured, methods, component)
    averages, sites = view.grand_averages(), view.component.channels
    if len(view.manifest["averages"]) == 1:  # A method with one latency then shifts nothing.
        averages = {label: averages[label] for label in (UNALIGNED, *view.per_trial())}
    caption = CAPTIONS("realigned", view.site)
    table = view.table("grand_averages")
    table = table[table["method"].isin(averages)]
    drawn = []
    for label, wave in averages.items():
        window = wave.crop(view.component.window_ms)
        peak = int(np.argmax(view.component.sign * window.at(sites)))
        name = "Unaligned" if label == UNALIGNED else view.name(label)
        title = f"{name}: {window.times_ms[peak]:.0f} ms"
        drawn.append((title, wave, window.data_uv[:, peak]))
    limit_uv = max(np.abs(map_uv).max() for *_, map_uv in drawn)
    unaligned = averages[UNALIGNED]
    return average_panels(drawn, unaligned, sites, view.positions, limit_uv, width, table, caption)


@styled
def erp_images(
    measured: Measured,
    *,
    subject: str | None = None,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw the trials of one subject, or of all, sorted by each method's latency."""
    view = MeasureView(measured, methods, component)
    trials, stored = view.table("trials").dropna(subset="latency_ms"), view.table("trial_waves")
    if subject is not None:
        if subject not in view.manifest["averages"]:
            raise unknown_name("measured subject", subject, view.manifest["averages"])
        trials = trials[trials["subject"] == subject]
    view.require(len(trials), "single-trial latencies")
    data_uv, times_ms = waves(stored, 2)
    rows = pd.MultiIndex.from_frame(stored[["subject", "trial"]])
    images = {}
    for label, own in trials.groupby("method", sort=False):
        own = own.sort_values("latency_ms", kind="stable")
        found = rows.get_indexer(pd.MultiIndex.from_frame(own[["subject", "trial"]]))
        marks = own.reindex(columns=["latency_ms", "rt_ms"]).reset_index(drop=True)
        image = marks.join(pd.DataFrame(data_uv[found], columns=stored.columns[2:]))
        bins = np.arange(len(own)) * min(_IMAGE_ROWS, len(own)) // len(own)
        images[label] = image.groupby(bins).mean()
    table = pd.concat(images, names=["method", "row"]).reset_index()
    caption = CAPTIONS("erp_images", view.site, table["rt_ms"].notna().any(), _IMAGE_ROWS)
    figure, axes = panels(len(images), width, 1.3, table, caption)
    limit_uv = float(np.percentile(np.abs(waves(table, 4)[0]), 99))
    half_ms = (times_ms[1] - times_ms[0]) / 2
    extent = (times_ms[0] - half_ms, times_ms[-1] + half_ms, 0, 100)
    look = {"cmap": "RdBu_r", "vmin": -limit_uv, "vmax": limit_uv, "interpolation": "nearest"}
    for ax, (label, image) in zip(axes, images.items(), strict=True):
        drawn = ax.imshow(waves(image, 2)[0], extent=extent, origin="lower", aspect="auto", **look)
        height = 100 * (np.arange(len(image)) + 0.5) / len(image)
        ax.plot(image["latency_ms"], height, color="black", linewidth=0.8)
        ax.plot(image["rt_ms"], height, ".", color="black", markersize=1)
        ax.set(xlim=extent[:2], ylim=extent[2:])
        ax.set_title(plain(view.name(str(label))), loc="left", pad=2)
    figure.supxlabel("Time (ms)")
    figure.supylabel("Trials by latency (%)")
    shrink = 0.25 if width == "double" else 0.5
    figure.colorbar(drawn, ax=axes, location="top", shrink=shrink, pad=0.01, label="µV")
    return figure


@styled
def gam_smooths(
    measured: Measured,
    *,
    subjects: Sequence[str] | None = None,
    method: str | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw the smooth, band, derivative, area and peak of some subjects; by default the first 8."""
    view = MeasureView(measured, None if method is None else [method], component)
    view.require(view.smoothers(), "GAM smooths")
    label, curves = view.smoothers()[0], view.table("curves")
    curves = curves[curves["method"] == label]
    known = list(curves["subject"].unique())
    shown = [subjects] if isinstance(subjects, str) else list(subjects or known[:_SMOOTHS])
    for name in shown:
        if name not in known:
            raise unknown_name("subject with a smooth", name, known)
    caption = CAPTIONS("smooths", view.name(label), len(shown), len(known))
    table = curves[curves["subject"].isin(shown)]
    figure, axes = panels(len(shown), width, 1.3, table, caption)
    values = view.table("subjects")
    for ax, name in zip(axes, shown, strict=True):
        own = table[table["subject"] == name]
        data, times_ms = waves(own, 3)
        curve = dict(zip(own["curve"], data, strict=True))
        rows = values[(values["subject"] == name) & (values["method"] == label)]
        found = dict(zip(rows["measure"], rows["value"], strict=True))
        smooth, reach = curve["smooth"], 1.96 * curve["se"]
        ax.axhline(0, color=GREY, linewidth=0.5)
        ax.fill_between(times_ms, curve["area"], color=ORANGE, alpha=0.45, linewidth=0)
        draw_band(ax, times_ms, smooth, reach, {"color": BLUE})
        ax.plot(times_ms, 100 * curve["derivative"], ":", color="black", linewidth=0.7)
        peak_ms, ratio = (found.get(key, np.nan) for key in ("peak_latency_ms", "normalized_peak"))
        ax.plot(peak_ms, np.interp(peak_ms, times_ms, smooth), "o", color=RED)
        said = f"{ratio:.2f}" if np.isfinite(ratio) else "no peak"
        ax.set_title(plain(f"{name}: {said}"), loc="left", pad=2)
        ax.margins(x=0)
    figure.supxlabel("Time (ms)")
    figure.supylabel("Amplitude (µV)")
    return figure
