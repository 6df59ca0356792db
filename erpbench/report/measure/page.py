"""The report of ``erpbench measure``, and its summary for the terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from ...io import methods_sentence
from ...measurement.measures import MAIN_MEASURES
from ...measurement.notes import template_notes, uses_template
from ...measurement.results import Measurements
from ...measurement.sums import MIN_SUBJECTS
from ...measurement.task import refits
from ...stats.inference import ALPHA
from ..common.page import Drawing, Page, Section, terminal_text
from ..common.tables import as_text
from ..common.words import Words, listed, problem_lines, software
from . import evidence
from .conditions import condition_waveforms, differences, effect_sizes, paired_values
from .findings import effect_table, mean_table, opening, overview, verdict
from .view import AMPLITUDE, CAPTIONS, FINDINGS, LATENCY, MeasureView
from .waves import erp_images, gam_smooths, realigned_waveforms

_BEST_PREDICTORS = 5
_PARAGRAPH = Words("measure/paragraph")


def _views(results: Measurements, methods: Sequence[str] | None = None) -> list[MeasureView]:
    return [MeasureView(results, methods, component.name) for component in results._components]


def build(folder: Path, methods: Sequence[str] | None) -> Page:
    views = _views(Measurements(folder.resolve()), methods)
    first = views[0]
    titles = listed(view.component.title for view in views)
    sections = [view.headed(section) for view in views for section in _sections(view)]
    recordings = _tables(first, recordings=first.table("recordings"))
    sections.append(Section("Data", first.results.notes, recordings))
    sections.append(Section("Failed or skipped", tables=_tables(first, problems=first.problems)))
    return replace(
        opening(views),
        title=f"erpbench: the {titles} in {listed(first.analysis['target'])}",
        figure=first.named(_erps(first)),
        sections=sections,
        methods=_paragraph(views),
        bibtex=[method["bibtex"] for method in first.used],
    )


def summary(results: Measurements) -> str:
    """Return the first table, the finding and any problems. Methods go by their labels."""
    views = _views(results)
    for view in views:
        view.names = {label: label for label in view.names}
    page = opening(views)
    sites = " ".join(FINDINGS("site", view.component, view.site) for view in views)
    page = replace(page, finding=[sites, *page.finding])
    without = ["Test", "p", "ε", "Effect size", "Over"]
    return terminal_text(page, problem_lines(results.problems), without)


def _erps(view: MeasureView) -> dict[str, Drawing]:
    return {"conditions": partial(condition_waveforms, view.results, component=view.component.name)}


def _sections(view: MeasureView) -> Iterator[Section]:
    def figure(name: str, content: Any, draw: Drawing, *args: Any) -> dict[str, Drawing]:
        """Keep a figure that has something to show."""
        return {name: view.drawing(draw, *args)} if len(content) else {}

    effects: dict[str, Drawing] = {}
    paired: dict[str, Drawing] = {}
    for noun, measure in (("latency", LATENCY), ("amplitude", AMPLITUDE)):
        effects |= figure(f"effects_{noun}", differences(view, measure), effect_sizes, measure)
        cells = view.known("cells", "value", measure) if view.factors else ()
        paired |= figure(f"paired_{noun}", cells, paired_values, measure)
    means = mean_table(view, view.leading(method["label"] for method in view.used))
    yield Section("Means", (), _tables(view, means=means), _erps(view) | paired)
    yield Section("Every test", _checks(view), _tests(view), effects)
    yield Section(
        "Which method suits these data", list(verdict(view)), _tables(view, overview=overview(view))
    )
    if len(shifts := view.known("shifts", "r")):
        limits = FINDINGS("shift_limits", view.component.title, view.analysis["standard"])
        drawn = figure("shifts", shifts, evidence.hidden_shifts)
        yield Section("Hidden shifts", [limits], _tables(view, shifts=shifts), drawn)
    reliable = view.known("reliability", "reliability", LATENCY)
    drawn = figure("reliability", reliable, evidence.split_half_reliability)
    yield Section("Reliability and measurement error", (), _quality(view), drawn)
    within = view.known("reaction_times", "r")
    drawn = figure("reaction_times", within, evidence.reaction_time_correlations)
    yield Section("Reaction times", _rt_count(view), _reaction_times(view), drawn)
    waveforms = {"realigned_waveforms": view.drawing(realigned_waveforms)}
    waveforms |= figure("erp_images", view.per_trial(), erp_images)
    for index, label in enumerate(view.smoothers(), 1):
        options: dict[str, Any] = {"method": label, "component": view.component.name}
        name = "gam_smooths" if index == 1 else f"gam_smooths_{index}"
        waveforms[name] = partial(gam_smooths, view.results, **options)
    yield Section("Realigned waveforms", figures=waveforms)
    fits, lines = view.known("regressions", "slope", LATENCY), {}
    for index, name in enumerate(dict.fromkeys(fits.get("covariate", ())), 1):
        lines[f"covariate_{index}"] = view.drawing(evidence.against_covariate, name)
    yield Section("Participants", tables=_participants(view), figures=lines)
    drawn = figure("correlations", evidence.shown_correlations(view), evidence.measure_correlations)
    yield Section("Agreement between measures", figures=drawn)


def _checks(view: MeasureView) -> list[str]:
    """Say how far the tests can be trusted, and how components covary where a method told."""
    per_trial = [m for m in view.used if m["latency"] == "trial"] if view.has_design else []
    aware = [view.name(m["label"]) for m in per_trial if m["uses_design"]]
    shrinking = [view.name(m["label"]) for m in per_trial if not m["uses_design"]]
    texts = FINDINGS.paragraphs("checks", shrinking, aware) if len(view.effects) > 1 else []
    components = view.results._components
    later = components[components.index(view.component) + 1 :]
    for other, noun in product(later, ("latency", "amplitude")):
        rows = view.known("subjects", "value", f"{noun}_r_with_{other.name}")
        for label, r in rows.groupby("method")["value"].mean().items():
            facts = view.name(str(label)), view.component.title, other.title, noun, r
            texts.append(FINDINGS("coupling", *facts))
    return texts


def _tests(view: MeasureView) -> dict[str, pd.DataFrame]:
    rows = view.effects.sort_values("primary", ascending=False, kind="stable")
    rows = rows[rows["method"].isin(view.leading(rows["method"]))]
    return _tables(view, tests=effect_table(view, rows, in_full=True))


def _main(view: MeasureView, name: str) -> pd.DataFrame:
    table = view.known(name, "measure")
    return table[table["measure"].isin(MAIN_MEASURES)]


def _quality(view: MeasureView) -> dict[str, pd.DataFrame]:
    sme = _main(view, "sme").set_index(["method", "measure"]).filter(["analytic", "bootstrap"])
    rms = (sme**2).groupby(["method", "measure"], sort=False).mean() ** 0.5
    samples = view.known("jackknife", LATENCY).filter(["method", LATENCY, "se_ms"])
    return _tables(
        view,
        reliability=_main(view, "reliability"),
        sme=rms.reset_index(),
        jackknife=samples.groupby("method", sort=False).mean().reset_index(),
    )


def _rt_count(view: MeasureView) -> list[str]:
    trials = view.table("trials").reindex(columns=["subject", "trial", "rt_ms"])
    rt_ms = trials.dropna().drop_duplicates()["rt_ms"]
    return [FINDINGS("rt_count", len(rt_ms), rt_ms.median())] if len(rt_ms) else []


def _reaction_times(view: MeasureView) -> dict[str, pd.DataFrame]:
    if (table := view.table("reaction_times")).empty:
        return {}
    table = table.dropna(subset=["r", "between_r"], how="all")
    counts = {name: table[name].where(table[name] > 0) for name in ("n_trials", "n_subjects")}
    return _tables(view, reaction_times=table.assign(**counts))


def _participants(view: MeasureView) -> dict[str, pd.DataFrame]:
    anovas, contrasts = _main(view, "anovas"), view.table("contrasts")
    if len(contrasts):
        contrasts = contrasts.merge(anovas.loc[anovas["p"] < ALPHA, ["group", "method", "measure"]])
    if len(best := view.known("deviances", "deviance_explained")):
        best = best.sort_values(["outcome", "deviance_explained"], ascending=[True, False])
        columns = ["outcome", "method", "measure", "deviance_explained", "n", "estimate", "p"]
        best = best.groupby("outcome").head(_BEST_PREDICTORS)[[*columns, "flag"]]
    regressions = view.known("regressions", "slope", LATENCY)
    return _tables(
        view, regressions=regressions, anovas=anovas, contrasts=contrasts, deviances=best
    )


def _tables(view: MeasureView, **tables: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Turn the tables that have rows into text, each under the caption of its name."""
    return {
        CAPTIONS(name): as_text(table.replace({"method": view.names}))
        for name, table in tables.items()
        if len(table)
    }


def _paragraph(views: Sequence[MeasureView]) -> str:
    view = views[0]
    parts = [
        *(_PARAGRAPH("component", own, view.analysis) for own in views),
        _study(view),
        _PARAGRAPH("tests", view, view.analysis, view.effects.dropna(subset="p")),
        _PARAGRAPH("evidence", view, view.analysis, refits(view.analysis["bootstraps"])),
        software(view.manifest),
    ]
    return " ".join(filter(None, parts))


def _study(view: MeasureView) -> str:
    recordings, n = view.table("recordings"), len(view.manifest["averages"])
    cleaning = ""
    if "preprocessing" in recordings:
        measured = recordings[recordings["flag"].fillna("") == ""]
        cleaning = methods_sentence(measured["preprocessing"])
    templated = [view.name(m["label"]) for m in view.used if uses_template(m["name"])]
    training = []
    if any(method.get("needs_training") for method in view.used):
        names = [method["name"] for method in view.manifest["methods"]]
        on_templates = list(template_notes(n, view.analysis["standard"], names))
        training = [note for note in view.manifest["training"] if note not in on_templates]
    return _PARAGRAPH("study", view, view.analysis, cleaning, templated, n < MIN_SUBJECTS, training)
