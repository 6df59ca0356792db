"""The report of ``erpbench run``: what every kind of scenario has in common."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ...benchmark.results import Results
from ...core.errors import InputError
from ...io import baseline_step
from ...simulation.scenario import Scenario
from ..common.page import Page, Section, terminal_text
from ..common.words import problem_lines
from . import delay, detection, experiments, latency, shifts
from .view import FINDINGS, PARAGRAPH, RunView

# Each has ``opening(views, terse)`` and ``whole(views)``.
KINDS = {
    "latency": latency,
    "conditions": detection,
    "overlap": experiments,
    "coupling": experiments,
    "shifts": shifts,
    "delay": delay,
}


def component_views(results: Results, methods: Sequence[str] | None = None) -> list[RunView]:
    views = [RunView(results, methods, name) for name in results.components]
    return views if views[0].by_component else views[:1]


def build(
    folder: Path, methods: Sequence[str] | None, columns: Sequence[str] | None = None
) -> Page:
    """``columns`` are the metrics of the Markdown and LaTeX tables."""
    views = component_views(Results(folder.resolve()), methods)
    view, kind = views[0], views[0].scenario["kind"]
    if columns and kind not in ("latency", "shifts"):
        raise InputError(f"{folder}: {kind} runs have fixed tables. Drop --columns.")
    for metric in columns or ():
        if not any(len(own.board(metric, own.snr())) for own in views):
            raise InputError(f"{folder}: no method has the score {metric}. Drop it from --columns.")
    page = KINDS[kind].whole(views, columns) if columns else KINDS[kind].whole(views)

    problems = view.results.problems.rename(columns=str.capitalize)
    key = pd.DataFrame(
        [(view.names[k], k, method.get("summary", "")) for k, method in view.methods.items()],
        columns=["Method", "Label", "What it does"],
    )
    sections = [
        *page.sections,
        Section("What the methods are", tables={"Commands and files use the labels.": key}),
        Section("Data", text=(view.manifest["data"] or {}).get("notes", ())),
        Section("Failed or skipped", tables={"Not scored.": problems} if len(problems) else {}),
    ]
    page = replace(page, title=f"erpbench: {view.scenario['name']}", sections=sections)
    if page.methods:
        return page
    papers = [method["bibtex"] for method in view.methods.values()]
    return replace(page, methods=_paragraph(view), bibtex=papers)


def summary(results: Results) -> str:
    """Return the first table, the finding and any problems. Methods go by their labels."""
    views = component_views(results)
    for view in views:
        view.names = {label: label for label in view.names}
    page = KINDS[views[0].scenario["kind"]].opening(views, terse=True)
    marks = {cell[-1:] for table in page.table.values() for cell in table.to_numpy()[:, 1:].flat}
    page = replace(page, finding=[*FINDINGS.paragraphs("terminal_key", marks), *page.finding])
    return terminal_text(page, problem_lines(results.problems))


def _paragraph(view: RunView) -> str:
    scenario = Scenario.model_validate(view.scenario)
    methods = [method | {"label": view.names[label]} for label, method in view.methods.items()]
    if view.recorded:
        return PARAGRAPH("recorded", scenario, view.manifest, methods)
    history = scenario.preprocessing.history(1000.0, scenario.background.epoch_ms, 1)
    components = view.results.components.values()
    step = baseline_step(history.baseline_ms)
    return PARAGRAPH("simulated", scenario, view.manifest, components, methods, step)
