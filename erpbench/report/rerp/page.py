"""The report of a regression."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.errors import InputError
from ...references import AURNHAMMER, BROUWER, SMITH
from ...regression.effects import INTERCEPT
from ...regression.group import NOTHING_HELD
from ..common.page import Page, Section
from ..common.style import PaperFigure, Width
from ..common.tables import number
from .coupling import coupling_null, isolated_estimates, isolated_residuals, rerp_coupling
from .figures import (
    rerp_coefficients,
    rerp_curves,
    rerp_predictions,
    rerp_waveforms,
    rival_residuals,
)
from .findings import CLUSTER_WARNING, finding, ranked_models, term_tests
from .maps import mapped_positions, rerp_maps
from .methods import methods_paragraph
from .view import RerpView

_MAX_CLUSTERS = 5  # for each term


def build(folder: Path, methods: Sequence[str] | None, width: Width) -> Page:
    if methods:
        raise InputError(f"{folder} holds a regression, which has no methods. Drop --methods.")
    stored = RerpView(folder)
    manifest, analyses = stored.manifest, stored.analyses

    def figure(draw: Callable[..., PaperFigure], **options: Any) -> Callable[[], PaperFigure]:
        return partial(draw, folder.resolve(), width=width, **options)

    betas = {"coefficients": figure(rerp_coefficients)}
    if INTERCEPT in manifest["terms"] and len(manifest["terms"]) > 1:
        betas["anchored_coefficients"] = figure(rerp_coefficients, anchored=True)
    predicted = {}
    if stored.has_term_tests and len(stored.table("predictions")):
        predicted["predictions"] = figure(rerp_predictions)
    if mapped_positions(stored):
        betas["coefficient_maps"] = figure(rerp_maps)
        predicted |= {"prediction_maps": figure(rerp_maps, predicted=True)} if predicted else {}
    if stored.has_term_tests and len(stored.table("curves")):
        predicted["curves"] = figure(rerp_curves)
    vif = stored.table("vif").groupby("term", sort=False)["vif"].agg(["median", "max"]).dropna()
    inflation = {"Variance inflation factors over subjects.": _text(vif.reset_index(), 2)}
    tested = dict(_tests(stored))
    sections = [
        *[Section("Tests", tables=tested)] * bool(tested),
        Section("Coefficients", figures=betas, tables=inflation if len(vif) else {}),
        *[Section("Predicted ERPs", figures=predicted)] * bool(predicted),
        Section("Estimates and residuals", figures={"waveforms": figure(rerp_waveforms)}),
    ]
    if analyses["compare"]:
        caption = "Root mean square errors in µV, averaged over subjects; p is against the best."
        residuals = {"rival_residuals": figure(rival_residuals)} if stored.has_term_tests else {}
        tables = {caption: _text(ranked_models(stored), 3)}
        sections.append(Section("Models", tables=tables, figures=residuals))
    if analyses["anova"]:
        sections.append(Section("Window ANOVAs", tables=dict(_anovas(stored, "anova"))))
    if analyses.get("pairwise"):
        text = ["These p values are not corrected for the number of pairs."]
        sections.append(Section("Pairwise ANOVAs", text, dict(_anovas(stored, "pairwise_anova"))))
    if analyses["coupling"]:
        columns = ["channel", "scope", "raw_r", "partial_r", "coefficient", "null_low", "null_high"]
        tests = _text(stored.table("coupling_tests")[[*columns, "p"]], 3)
        caption = "Means over subjects, and the coefficient's 95% range without coupling."
        figures = {
            "coupling_null": figure(coupling_null),
            "coupling": figure(rerp_coupling),
            "coupling_estimates": figure(isolated_estimates),
            "coupling_residuals": figure(isolated_residuals),
        }
        sections.append(Section("Coupling", tables={caption: tests}, figures=figures))
    trials = {"Trials used and dropped.": stored.table("trial_counts")}
    return Page(
        title=f"erpbench: rERP {manifest['formula']}",
        finding=list(finding(stored)),
        sections=[*sections, Section("Data", text=manifest["notes"], tables=trials)],
        methods=" ".join(methods_paragraph(stored)),
        bibtex=[SMITH.bibtex, BROUWER.bibtex, *[AURNHAMMER.bibtex] * analyses["coupling"]],
    )


def _tests(stored: RerpView) -> Iterator[tuple[str, pd.DataFrame]]:
    if not len(tests := term_tests(stored)):
        return
    caption = "Each term at its strongest point; p is corrected for all channels and times."
    yield caption, _text(tests, 3)
    if span := stored.analyses.get("window_ms"):
        table = stored.table("window_tests")
        caption = "The mean from {:g} to {:g} ms at {}, in µV, with its 95% interval."
        shown = table.drop(columns=["start_ms", "end_ms", "channels"])
        yield caption.format(*span, table["channels"].iloc[0]), _text(shown, 3)
    if stored.analyses.get("clusters") and len(table := stored.table("clusters")):
        largest = table.groupby("term", sort=False).head(_MAX_CLUSTERS)
        yield f"Each term's largest clusters. {CLUSTER_WARNING}", _text(largest, 3)


def _anovas(stored: RerpView, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    table = stored.table(name).drop(columns="p_uncorrected")
    by_condition = table["effect"].str.contains(stored.analyses["by"], regex=False)
    table = table[by_condition | (table["effect"] == "type")]
    table["data"] += table.pop("held").map(
        lambda name: "" if name == NOTHING_HELD else f", {name} held"
    )
    for window, rows in table.groupby("window", sort=False):
        caption = f"{window}. p has the Greenhouse–Geisser correction; ges is generalised η²."
        yield caption, _text(rows.drop(columns="window"), 3)


def _text(table: pd.DataFrame, digits: int) -> pd.DataFrame:
    table = table.copy()
    for name in table.select_dtypes("float").columns:
        tiny = (table[name] < 0.001) & (name == "p")
        shown = partial(number, digits=0 if name.endswith("_ms") else digits)
        table[name] = table[name].map(shown).mask(tiny, "<0.001")
    return table
