"""The report of a regression, and its summary for the terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from ...core.errors import InputError
from ...regression.effects import INTERCEPT, SUBJECTS_AND_ITEMS
from ...regression.folder import N_SURROGATES, NOTHING_HELD
from ...stats.search import N_FLIPS
from ..common.page import Page, Section, terminal_text
from ..common.tables import as_text
from ..common.words import Words
from .figures import (
    coupling_null,
    isolated_predictors,
    mapped_positions,
    rerp_coefficients,
    rerp_coupling,
    rerp_curves,
    rerp_erps,
    rerp_maps,
    rerp_predictions,
    rerp_waveforms,
    rival_residuals,
)
from .findings import opening, ranked_models, term_table, term_tests
from .view import CAPTIONS, RerpView

_MAX_CLUSTERS = 5  # for each term
_PARAGRAPH = Words("rerp/paragraph")


def summary(folder: Path) -> str:
    return terminal_text(opening(RerpView(folder)), without=["Over", "At 0 or reference"])


def build(folder: Path, methods: Sequence[str] | None) -> Page:
    if methods:
        raise InputError(f"{folder} holds a regression, which has no methods. Drop --methods.")
    view = RerpView(folder)
    tests = term_tests(view)
    paragraph = _PARAGRAPH(
        "paragraph",
        view.manifest,
        view.analyses,
        tested=list(tests["term"]),
        crossed=list(tests["term"][tests["over"] == SUBJECTS_AND_ITEMS]),
        whole_terms=view.has_term_tests,
        n_flips=N_FLIPS,
        n_surrogates=N_SURROGATES,
    )

    return replace(
        opening(view),
        title=f"erpbench: rERP {view.manifest['formula']}",
        figure={"erps": partial(rerp_erps, folder.resolve())},
        sections=list(_sections(view, folder.resolve())),
        methods=paragraph,
    )


def _sections(view: RerpView, folder: Path) -> Iterator[Section]:
    manifest, analyses = view.manifest, view.analyses
    tests = term_table(view, "tests") if analyses.get("window_ms") else {}
    if analyses.get("clusters") and len(clusters := view.table("clusters")):
        largest = clusters.groupby("term", sort=False).head(_MAX_CLUSTERS)
        tests[CAPTIONS("clusters")] = as_text(largest.round({"start_ms": 0, "end_ms": 0}))
    yield Section("Tests over all channels and times", tables=tests)

    betas, predicted = {"coefficients": partial(rerp_coefficients, folder)}, {}
    if INTERCEPT in manifest["terms"] and len(manifest["terms"]) > 1:
        betas["anchored_coefficients"] = partial(rerp_coefficients, folder, anchored=True)
    if view.has_predictions:
        predicted["predictions"] = partial(rerp_predictions, folder)
    if mapped_positions(view):
        betas["coefficient_maps"] = partial(rerp_maps, folder)
        if view.has_predictions:
            predicted["prediction_maps"] = partial(rerp_maps, folder, predicted=True)
    if view.has_term_tests and len(view.table("curves")):
        predicted["curves"] = partial(rerp_curves, folder)
    vif = view.table("vif").groupby("term", sort=False)["vif"].agg(["median", "max"]).dropna()
    inflation = {"Variance inflation factors over subjects.": as_text(vif.reset_index())}
    yield Section("Coefficients", figures=betas, tables=inflation if len(vif) else {})
    yield Section("Predicted ERPs", figures=predicted)
    waveforms = {"waveforms": partial(rerp_waveforms, folder)}
    yield Section("Estimates and residuals", figures=waveforms)

    if analyses["compare"]:
        residuals = {"rival_residuals": partial(rival_residuals, folder)}
        models = {CAPTIONS("models"): as_text(ranked_models(view), 3)}
        yield Section("Models", tables=models, figures=residuals if view.has_term_tests else {})
    if analyses["anova"]:
        yield Section("Window ANOVAs", tables=dict(_anovas(view, "anova")))
    if analyses.get("pairwise"):
        yield Section("Pairwise ANOVAs", tables=dict(_anovas(view, "pairwise_anova")))
    if analyses["coupling"]:
        columns = ["channel", "scope", "raw_r", "partial_r", "coefficient", "null_low", "null_high"]
        table = as_text(view.table("coupling_tests")[[*columns, "p"]], 3)
        figures = {
            "coupling_null": partial(coupling_null, folder),
            "coupling": partial(rerp_coupling, folder),
            "coupling_estimates": partial(isolated_predictors, folder, kind="estimated"),
            "coupling_residuals": partial(isolated_predictors, folder, kind="residual"),
        }
        yield Section("Coupling", (), {CAPTIONS("coupling_tests"): table}, figures)
    trials = {"Trials used and dropped.": as_text(view.table("trial_counts"))}
    yield Section("Data", manifest["notes"], trials)


def _anovas(view: RerpView, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    table = view.table(name).drop(columns="p_uncorrected")
    by_condition = table["effect"].str.contains(view.analyses["by"], regex=False)
    table = table[by_condition | (table["effect"] == "type")]
    table["data"] += table.pop("held").map(
        lambda name: "" if name == NOTHING_HELD else f", {name} held"
    )
    for window, rows in table.groupby("window", sort=False):
        yield CAPTIONS("anova", window, "pair" in rows), as_text(rows.drop(columns="window"), 3)
