"""The steps from subjects to tables: learn, measure, validate."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from ..core.component import Component
from ..core.settings import Settings
from ..core.trials import Subject, Trials
from ..engine.choice import Choice
from ..engine.problems import Problem
from ..engine.shifts import Shifter, blink_warning
from ..engine.source import harness_fingerprint
from ..io.output import content_hash
from . import differences, tables, validation
from .averages import (
    GRAND_FILE,
    component_folder,
    file_name,
    grand_averages,
    write_averages,
    write_subject_averages,
)
from .conditions import Comparisons, cell_waves, mean_table
from .design import StudyDesign
from .effects import COLUMNS, Primary
from .notes import template_notes
from .participants import ParticipantTable
from .subjects import SpooledSubject, conditions
from .sums import Sums, add_up
from .task import Pipeline
from .window import fitted_window
from .workers import StudyTraining, Workers

_WIDE = ("trial_waves", "curves", "grand_averages", "condition_waves", "erps")


class Analysis(Settings):
    """What to measure, and how thoroughly."""

    target: tuple[str, ...] = Field(min_length=1)
    standard: tuple[str, ...] = ()
    components: tuple[Component, ...] = Field(min_length=1)
    by: tuple[str, ...] = ()
    formula: str | None = None
    left: tuple[str, ...] = ()
    right: tuple[str, ...] = ()
    primary: tuple[str, ...] = ()
    preset_windows: tuple[str, ...] = ()  # the components whose window the user did not give
    bootstraps: Annotated[int, Field(ge=0, le=100_000)] = 100
    split_half: bool = True
    shifts: bool = True
    seed: int = 0

    @property
    def difference(self) -> tuple[str, str] | None:
        """The names of the two waves whose difference is measured, if it is one."""
        if self.standard:
            return "+".join(self.target), "+".join(self.standard)
        return ("contralateral", "ipsilateral") if self.left else None

    @field_validator("bootstraps")
    @classmethod
    def _gives_a_spread(cls, value: int) -> int:
        if value == 1:
            raise ValueError("give 0 for none, or at least 2")
        return value


@dataclass(frozen=True, eq=False)
class Study:
    """All that is to be measured, and how."""

    subjects: Sequence[SpooledSubject]
    choices: Sequence[Choice]
    analysis: Analysis
    design: StudyDesign
    participants: ParticipantTable | None
    primary: Primary

    @property
    def usable(self) -> list[SpooledSubject]:
        return [spooled for spooled in self.subjects if not spooled.flag]

    def fingerprint(self) -> str:
        """Changes with the data, the settings, the methods and our own code."""
        methods = [(choice.label, choice.fingerprint) for choice in self.choices]
        settings = self.analysis.model_dump_json(), self.design.most_trials
        data: list[int | str] = []
        for spooled in self.usable:
            for trials in conditions(spooled.load(pooled=False)):
                arrays = trials.data_uv, trials.times_ms, trials.positions
                data += [zlib.crc32(np.ascontiguousarray(array).data) for array in arrays]
                labels = spooled.name, spooled.history, trials.channels, trials.metadata.to_csv()
                data.append(content_hash(repr(labels)))
        return content_hash(harness_fingerprint(__name__), methods, settings, data)


def analyse(
    study: Study, averages: Path, workers: Workers
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Return the tables and the manifest's entries, and fill the folder of ``averages``."""
    given, sums = study.analysis.components, add_up(study.usable)
    grand = sums.difference.mean()
    fits = [fitted_window(c, grand, c.name in study.analysis.preset_windows) for c in given]
    analysis = study.analysis.model_copy(update={"components": tuple(fit[0] for fit in fits)})
    study = replace(study, analysis=analysis)
    windows = {component.name: note for component, note in fits if note}
    blinks = {c.name: text for c in analysis.components if (text := blink_warning(grand, c))}
    files = {p.name: file_name(i, p.name) for i, p in enumerate(study.subjects) if not p.flag}
    warnings = [*windows.values(), *dict.fromkeys(blinks.values())]
    methods = [choice.describe() for choice in study.choices]
    notes = list(template_notes(len(files), analysis.standard, [m["name"] for m in methods]))
    for note in warnings:
        workers.display.note(note)
    parts: dict[str, list[pd.DataFrame]] = {}
    problems: list[dict[str, Any]] = []
    several = len(analysis.components) > 1
    for index, component in enumerate(analysis.components):
        pipeline, unfitted, told = _prepare(study, component, sums, workers)
        for note in (f"{component.title}: {note}" if several else note for note in told):
            workers.display.note(note)
            notes.append(note)
        (folder := component_folder(averages, index)).mkdir(exist_ok=True)
        paths = {name: folder / file for name, file in files.items()}
        made, results = _one_component(study, pipeline, given[index], paths, workers)
        problems += [row for row in tables.problem_rows(results, unfitted) if row not in problems]
        for name, table in made.items():
            if "component" in table:
                table["component"] = component.name
            elif name not in _WIDE or several:  # in a wide table, all later columns are times
                place = 0 if name in (*_WIDE, "shifts", "means") else table.shape[1]
                table.insert(place, "component", component.name)
            parts.setdefault(name, []).append(table)

    made = {
        k: pd.concat([t for t in own if len(t)] or own[:1], ignore_index=True)
        for k, own in parts.items()
    }
    made["recordings"] = pd.DataFrame([spooled.summary for spooled in study.subjects])
    if study.participants is not None:
        covariates = study.participants.covariates.melt(var_name="covariate", ignore_index=False)
        made["covariates"] = covariates.reset_index()
    settings = analysis.model_dump(mode="json")
    factors = zip(study.design.columns, study.design.factors.values(), strict=True)
    positions = (None if np.isnan(p).any() else p.round(5).tolist() for p in grand.positions)
    rt_ms = np.concatenate([_rt_ms(spooled.metadata) for spooled in study.subjects])
    return made, {
        "seed": analysis.seed,
        "analysis": settings | {"component": settings["components"][0]},
        "factors": dict(factors),
        "methods": methods,
        "problems": problems,
        "training": notes,
        "warnings": warnings,
        "window_notes": windows,
        "blinks": blinks,
        "groups": {name: study.design.members(name) for name in study.design.groups},
        "items": list(study.design.items),
        "most_trials": list(study.design.most_trials),
        "averages": files,
        "channels": dict(zip(grand.channels, positions, strict=True)),
        "reaction_times": {"n": len(rt_ms), "median_ms": np.median(rt_ms)} if len(rt_ms) else None,
    }


def _one_component(
    study: Study, pipeline: Pipeline, given: Component, files: Mapping[str, Path], workers: Workers
) -> tuple[dict[str, pd.DataFrame], tables.BySubject]:
    """``given`` is the component as it was asked for, before any widening of its window."""
    design, channels = study.design, pipeline.component.channels
    results, sites = {}, {}
    for spooled, found in workers.measure(pipeline, study.usable):
        name, subject = spooled.name, spooled.load()
        write_subject_averages(files[name], subject, found, spooled.stand_ins)
        results[name] = {label: replace(found[label], realigned=None) for label in pipeline.methods}
        sites[name] = Subject(name, *(_at_site(trials, channels) for trials in conditions(subject)))
    results = {name: results[name] for name in files}
    sites = {name: sites[name] for name in files}
    cells = cell_waves(study.usable, pipeline) if design.factors or design.groups else {}

    workers.display.phase("Validating")
    made = _summarise(study, results, pipeline, files)
    times_ms = subject.target.times_ms
    made["trial_waves"] = tables.trial_waves(study.usable, sites, times_ms)
    made["erps"] = tables.erp_table(sites, times_ms)
    if design:
        made["trials"] = tables.trial_table(study.subjects, results, by_design=True)
    if design.factors:
        made["pooled"] = made["subjects"]
        made["subjects"] = tables.subject_table(study.subjects, results, design)
        waves = {(name, *levels): wave.at(channels) for (name, levels), wave in cells.items()}
        made["condition_waves"] = tables.wave_table(["subject", *design.columns], waves, times_ms)

    comparisons = Comparisons(study.usable, results, pipeline, sites)
    values = comparisons.values()
    made["means"] = mean_table(values, design)
    if design.equalises:
        equal = values[values["equal_trials"]].loc[:, :"value"]
        equal = equal.rename(columns={"value": "value_equal_trials"})
        made["subjects"] = made["subjects"].assign(component="").merge(equal, how="left")
    if design or design.groups or study.analysis.difference:
        tests = list(comparisons.effects(cells)) if design or design.groups else []
        if study.analysis.difference:
            tests.append(comparisons.presence(*study.analysis.difference, given.window_ms))
        effects = pd.DataFrame(tests, columns=COLUMNS)
        effects["equal_trials"] = effects["equal_trials"].eq(True)
        made["effects"] = effects.assign(primary=study.primary.marks(effects))
    return made, results


def _at_site(trials: Trials, channels: Sequence[str]) -> Trials:
    return Trials(trials.at(channels)[:, None], trials.times_ms, ("site",))


def _prepare(
    study: Study, component: Component, sums: Sums, workers: Workers
) -> tuple[Pipeline, dict[str, Problem], list[str]]:
    """Fit the methods. Also return those that could not be fitted, and notes."""
    analysis, usable, grand = study.analysis, study.usable, sums.difference.mean()
    training = StudyTraining(usable, grand, component, analysis.seed, workers.display.status)
    fits = workers.fit(study.choices, training, component.name)
    others = tuple(other for other in analysis.components if other is not component)
    shifter = Shifter.of(grand.times_ms, [component, *others]) if analysis.shifts else None
    if analysis.shifts and shifter is None:
        training.notes.append("The epoch ends too near the window for the hidden-shift test.")
    pipeline = Pipeline(
        component,
        {label: fit for label, fit in fits.items() if not isinstance(fit, Problem)},
        sums,
        analysis.seed,
        analysis.bootstraps,
        analysis.split_half,
        others=others,
        shifter=shifter,
        design=study.design,
    )
    fullest = max(usable, key=lambda spooled: len(_rt_ms(spooled.labels[0])))
    if len(_rt_ms(fullest.metadata)):
        pipeline = replace(pipeline, given_rt=workers.given_rt(pipeline, fullest))
    unfitted = {label: fit for label, fit in fits.items() if isinstance(fit, Problem)}
    return pipeline, unfitted, training.notes


def _rt_ms(metadata: pd.DataFrame) -> "pd.Series[float]":
    """Return the reaction times of the trials that have one."""
    return metadata.get("rt_ms", pd.Series()).astype(float).dropna()


def _summarise(
    study: Study, results: tables.BySubject, pipeline: Pipeline, files: Mapping[str, Path]
) -> dict[str, pd.DataFrame]:
    """Return every table, and write the grand averages beside the subjects' ``files``."""
    subjects, participants = study.subjects, study.participants
    labels, unaligned = list(pipeline.methods), pipeline.sums.difference.mean()
    trials = tables.trial_table(subjects, results)
    values = tables.subject_table(subjects, results)
    halves, measures = tables.halves_table(results), validation.by_subject(values)
    grand = grand_averages(files, values, unaligned)
    write_averages(next(iter(files.values())).with_name(GRAND_FILE), grand)
    waves = {
        (label, channel): row
        for label, (wave, _) in grand.items()
        for channel, row in zip(wave.channels, wave.data_uv, strict=True)
    }
    found = {
        "trials": trials,
        "subjects": values,
        "sme": tables.sme_table(results),
        "halves": halves,
        "reliability": validation.reliability(halves),
        "jackknife": validation.jackknife(tables.jackknife_samples(results)),
        "correlations": validation.correlations(measures),
        "curves": tables.curve_table(results, unaligned.times_ms),
        "grand_averages": tables.wave_table(["method", "channel"], waves, unaligned.times_ms),
    }
    if (shifter := pipeline.shifter) is not None:
        tracked = {label: [own[label].shifts for own in results.values()] for label in labels}
        per_trial = set(trials["method"][trials["latency_ms"].notna()])
        found["shifts"] = validation.shift_table(
            tracked, per_trial, shifter.reach * shifter.step_ms
        )
    mean_rt_ms = {spooled.name: _rt_ms(spooled.labels[0]).mean() for spooled in subjects}
    if np.isfinite(list(mean_rt_ms.values())).any():
        found["reaction_times"] = validation.reaction_times(trials, values, mean_rt_ms)
    if participants is not None:
        groups, unequal = participants.groups, study.design.unequal_groups
        means = [c.label for c in study.choices if c.describe()["amplitude"] == "mean"]
        found["regressions"] = differences.regressions(measures, participants.covariates)
        found["anovas"], found["contrasts"] = differences.anovas(measures, groups, unequal, means)
        found["deviances"] = differences.deviances(measures, participants)
    return found
