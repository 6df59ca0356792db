"""The report of a regression, and its summary for the terminal."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.errors import InputError
from ...regression.effects import INTERCEPT, SUBJECTS_AND_ITEMS
from ...regression.folder import N_SURROGATES, NOTHING_HELD
from ...stats.search import N_FLIPS
from ..common.page import Drawing, Page, Section, terminal_text
from ..common.style import PaperFigure, Width
from ..common.tables import as_text
from ..common.words import Words
from .coupling import coupling_null, isolated_predictors, rerp_coupling
from .figures import (
    rerp_coefficients,
    rerp_curves,
    rerp_erps,
    rerp_predictions,
    rerp_waveforms,
    rival_residuals,
)
from .findings import opening, ranked_models, term_table, term_tests
from .maps import mapped_positions, rerp_maps
from .view import CAPTIONS, RerpView

_MAX_CLUSTERS = 5  # for each term
_PARAGRAPH = Words("rerp/paragraph")


def summary(folder: Path) -> str:
    return terminal_text(opening(RerpView(folder)), without=["Over", "At 0 or reference"])


def build(folder: Path, methods: Sequence[str] | None, width: Width) -> Page:
    if methods:
        raise InputError(f"{folder} holds a regression, which has no methods. Drop --methods.")
    stored = RerpView(folder)
    tests = term_tests(stored)
    paragraph = _PARAGRAPH(
        "paragraph",
        *(stored.manifest, stored.analyses, list(tests["term"])),
        crossed=list(tests["term"][tests["over"] == SUBJECTS_AND_ITEMS]),
        whole_terms=stored.has_term_tests,
        n_flips=N_FLIPS,
        n_surrogates=N_SURROGATES,
    )

    def figure(draw: Callable[..., PaperFigure], **options: Any) -> Drawing:
        return partial(draw, folder.resolve(), width=width, **options)

    return replace(
        opening(stored),
        title=f"erpbench: rERP {stored.manifest['formula']}",
        figure={"erps": figure(rerp_erps)},
        sections=list(_sections(stored, figure)),
        methods=paragraph,
    )


def _sections(stored: RerpView, figure: Callable[..., Drawing]) -> Iterator[Section]:
    manifest, analyses = stored.manifest, stored.analyses
    tests = term_table(stored, "tests") if analyses.get("window_ms") else {}
    if analyses.get("clusters") and len(clusters := stored.table("clusters")):
        largest = clusters.groupby("term", sort=False).head(_MAX_CLUSTERS)
        tests[CAPTIONS("clusters")] = as_text(largest.round({"start_ms": 0, "end_ms": 0}))
    yield Section("Tests over all channels and times", tables=tests)

    betas, predicted = {"coefficients": figure(rerp_coefficients)}, {}
    if INTERCEPT in manifest["terms"] and len(manifest["terms"]) > 1:
        betas["anchored_coefficients"] = figure(rerp_coefficients, anchored=True)
    if stored.has_predictions:
        predicted["predictions"] = figure(rerp_predictions)
    if mapped_positions(stored):
        betas["coefficient_maps"] = figure(rerp_maps)
        predicted |= {"prediction_maps": figure(rerp_maps, predicted=True)} if predicted else {}
    if stored.has_term_tests and len(stored.table("curves")):
        predicted["curves"] = figure(rerp_curves)
    vif = stored.table("vif").groupby("term", sort=False)["vif"].agg(["median", "max"]).dropna()
    inflation = {"Variance inflation factors over subjects.": as_text(vif.reset_index())}
    yield Section("Coefficients", figures=betas, tables=inflation if len(vif) else {})
    yield Section("Predicted ERPs", figures=predicted)
    yield Section("Estimates and residuals", figures={"waveforms": figure(rerp_waveforms)})

    if analyses["compare"]:
        residuals = {"rival_residuals": figure(rival_residuals)} if stored.has_term_tests else {}
        yield Section(
            "Models", (), {CAPTIONS("models"): as_text(ranked_models(stored), 3)}, residuals
        )
    if analyses["anova"]:
        yield Section("Window ANOVAs", tables=dict(_anovas(stored, "anova")))
    if analyses.get("pairwise"):
        yield Section("Pairwise ANOVAs", tables=dict(_anovas(stored, "pairwise_anova")))
    if analyses["coupling"]:
        columns = ["channel", "scope", "raw_r", "partial_r", "coefficient", "null_low", "null_high"]
        table = as_text(stored.table("coupling_tests")[[*columns, "p"]], 3)
        figures = {
            "coupling_null": figure(coupling_null),
            "coupling": figure(rerp_coupling),
            "coupling_estimates": figure(isolated_predictors, kind="estimated"),
            "coupling_residuals": figure(isolated_predictors, kind="residual"),
        }
        yield Section("Coupling", (), {CAPTIONS("coupling_tests"): table}, figures)
    trials = {"Trials used and dropped.": as_text(stored.table("trial_counts"))}
    yield Section("Data", manifest["notes"], trials)


def _anovas(stored: RerpView, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    table = stored.table(name).drop(columns="p_uncorrected")
    by_condition = table["effect"].str.contains(stored.analyses["by"], regex=False)
    table = table[by_condition | (table["effect"] == "type")]
    table["data"] += table.pop("held").map(
        lambda name: "" if name == NOTHING_HELD else f", {name} held"
    )
    for window, rows in table.groupby("window", sort=False):
        yield CAPTIONS("anova", window, "pair" in rows), as_text(rows.drop(columns="window"), 3)
