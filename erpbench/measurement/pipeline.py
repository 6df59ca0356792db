"""The steps from subjects to tables: learn, measure, validate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from ..core.arrays import Floats
from ..core.component import Component
from ..core.settings import Settings
from ..core.trials import Subject
from ..engine.choice import Choice
from ..engine.problems import Problem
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
from .checkpoints import data_fingerprint
from .conditions import Waves, cell_waves, design_tables, factor_columns
from .design import StudyDesign
from .notes import template_notes
from .participants import ParticipantTable
from .shifts import Shifter, shift_table
from .subjects import SpooledSubject
from .sums import Sums, add_up, conditions
from .task import Pipeline
from .training import StudyTraining
from .workers import Workers

_WIDE = ("trial_waves", "curves", "grand_averages", "condition_waves")


class Analysis(Settings):
    """What to measure, and how thoroughly."""

    target: tuple[str, ...] = Field(min_length=1)
    standard: tuple[str, ...] = ()
    components: tuple[Component, ...] = Field(min_length=1)
    by: tuple[str, ...] = ()
    formula: str | None = None
    left: tuple[str, ...] = ()
    right: tuple[str, ...] = ()
    bootstraps: Annotated[int, Field(ge=0, le=100_000)] = 100
    split_half: bool = True
    shifts: bool = True
    seed: int = 0

    @field_validator("bootstraps")
    @classmethod
    def _gives_a_spread(cls, value: int) -> int:
        if value == 1:
            raise ValueError("give 0 for none, or at least 2")
        return value


def reaction_times_ms(spooled: SpooledSubject) -> "pd.Series[float]":
    """Return the reaction times of all target trials that have one, rejected ones too."""
    return spooled.metadata.get("rt_ms", pd.Series()).astype(float).dropna()


@dataclass(frozen=True, eq=False)
class Study:
    """All that is to be measured, and how."""

    subjects: Sequence[SpooledSubject]
    choices: Sequence[Choice]
    analysis: Analysis
    design: StudyDesign
    participants: ParticipantTable | None

    @property
    def usable(self) -> list[SpooledSubject]:
        return [spooled for spooled in self.subjects if not spooled.flag]

    def fingerprint(self) -> str:
        """Changes with the data, the settings, the methods and our own code."""
        methods = [(choice.label, choice.fingerprint) for choice in self.choices]
        settings, data = self.analysis.model_dump_json(), data_fingerprint(self.usable)
        return content_hash(harness_fingerprint(__name__), methods, settings, data)


def analyse(
    study: Study, averages: Path, workers: Workers
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Return the tables and the manifest's entries, and fill the folder of ``averages``."""
    analysis, sums = study.analysis, add_up(study.usable)
    files = {p.name: file_name(i, p.name) for i, p in enumerate(study.subjects) if not p.flag}
    notes, problems = list(template_notes(len(files), analysis.standard)), []
    for note in notes:
        workers.display.note(note)
    parts: dict[str, list[pd.DataFrame]] = {}
    several = len(analysis.components) > 1
    for index, component in enumerate(analysis.components):
        pipeline, unfitted, told = _prepare(study, component, sums, workers)
        for note in (f"{component.title}: {note}" if several else note for note in told):
            workers.display.note(note)
            notes.append(note)
        (folder := component_folder(averages, index)).mkdir(exist_ok=True)
        paths = {name: folder / file for name, file in files.items()}
        made, results = _one_component(study, pipeline, paths, workers)
        for row in tables.problem_rows(results, unfitted):
            problems += [row] * (row not in problems)
        for name, table in made.items():
            if name not in _WIDE or several:  # in a wide table, all later columns are times
                table.insert(0 if name in _WIDE else _place(table), "component", component.name)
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
    factors = zip(factor_columns(study.design), study.design.factors.values(), strict=True)
    return made, {
        "seed": analysis.seed,
        "analysis": settings | {"component": settings["components"][0]},
        "factors": dict(factors),
        "methods": [choice.describe() for choice in study.choices],
        "problems": problems,
        "training": notes,
        "averages": files,
        **_describe_data(study.subjects, sums),
    }


def _place(table: pd.DataFrame) -> int:
    """Say where the column ``component`` goes. Released tables keep their columns' positions."""
    return 0 if "term" in table or "null_r" in table else table.shape[1]


def _one_component(
    study: Study, pipeline: Pipeline, files: Mapping[str, Path], workers: Workers
) -> tuple[dict[str, pd.DataFrame], tables.BySubject]:
    results, trial_waves = {}, {}
    waves: dict[str, Waves] = {}
    for spooled, found in workers.measure(pipeline, study.usable):
        name, subject = spooled.name, spooled.load()
        write_subject_averages(files[name], subject, found, spooled.stand_ins)
        results[name] = {label: replace(found[label], realigned=None) for label in pipeline.methods}
        if not spooled.averaged:
            trial_waves[name] = _effect_at(subject, pipeline.component.channels)
        waves[name] = cell_waves(spooled, pipeline) if study.design.factors else {}
    results = {name: results[name] for name in files}

    workers.display.phase("Validating")
    made = _summarise(study.subjects, results, pipeline, study.participants, files)
    made["trial_waves"] = tables.trial_waves(study.subjects, trial_waves, subject.target.times_ms)
    if study.design:
        groups = pd.DataFrame() if study.participants is None else study.participants.groups
        cells = {key: wave for name in files for key, wave in waves[name].items()}
        if study.design.factors:
            made["pooled"] = made["subjects"]
        made |= design_tables(study.subjects, results, pipeline, cells, groups)
        labels = list(pipeline.methods)
        made["trials"] = tables.trial_table(study.subjects, results, labels, by_design=True)
    return made, results


def _effect_at(subject: Subject, channels: Sequence[str]) -> Floats:
    """Return ``subject.effect.at(channels)``, without working out the other channels."""
    picked = Subject(subject.name, *(trials.pick(channels) for trials in conditions(subject)))
    return picked.effect.at(channels).astype(np.float32)


def _prepare(
    study: Study, component: Component, sums: Sums, workers: Workers
) -> tuple[Pipeline, dict[str, Problem], list[str]]:
    """Fit the methods. Also return those that could not be fitted, and notes."""
    analysis, usable = study.analysis, study.usable
    training = StudyTraining(
        usable, sums.difference.mean(), component, analysis.seed, workers.display.status
    )
    fits = workers.fit(study.choices, training, component.name)
    others = tuple(other for other in analysis.components if other is not component)
    shifter = (
        Shifter.of(sums.difference.mean().times_ms, [component, *others])
        if analysis.shifts
        else None
    )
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
    fullest = max(usable, key=lambda p: reaction_times_ms(_kept(p)).size)
    if len(reaction_times_ms(fullest)):
        pipeline = replace(pipeline, given_rt=workers.given_rt(pipeline, fullest))
    unfitted = {label: fit for label, fit in fits.items() if isinstance(fit, Problem)}
    return pipeline, unfitted, training.notes


def _kept(spooled: SpooledSubject) -> SpooledSubject:
    return replace(spooled, metadata=spooled.metadata[spooled.faults == ""])


def _summarise(
    subjects: Sequence[SpooledSubject],
    results: tables.BySubject,
    pipeline: Pipeline,
    participants: ParticipantTable | None,
    files: Mapping[str, Path],
) -> dict[str, pd.DataFrame]:
    """Return every table, and write the grand averages beside the subjects' ``files``."""
    labels, unaligned = list(pipeline.methods), pipeline.sums.difference.mean()
    trials = tables.trial_table(subjects, results, labels)
    values = tables.subject_table(subjects, results, labels)
    halves, measures = tables.halves_table(results), validation.by_subject(values)
    grand = grand_averages(files, values, unaligned)
    write_averages(next(iter(files.values())).with_name(GRAND_FILE), grand)
    keys = [(label, channel) for label in grand for channel in unaligned.channels]
    found = {
        "trials": trials,
        "subjects": values,
        "sme": tables.sme_table(results),
        "halves": halves,
        "reliability": validation.reliability(halves),
        "jackknife": validation.jackknife(tables.jackknife_samples(results)),
        "correlations": validation.correlations(measures),
        "curves": tables.curve_table(results, unaligned.times_ms),
        "grand_averages": tables.wave_table(
            pd.DataFrame(keys, columns=["method", "channel"]),
            [wave.data_uv for wave, _ in grand.values()],
            unaligned.times_ms,
        ),
    }
    if (shifter := pipeline.shifter) is not None:
        tracked = {label: [own[label].shifts for own in results.values()] for label in labels}
        per_trial = set(trials["method"][trials["latency_ms"].notna()])
        found["shifts"] = shift_table(tracked, per_trial, shifter.reach * shifter.step_ms)
    mean_rt_ms = {spooled.name: reaction_times_ms(_kept(spooled)).mean() for spooled in subjects}
    if np.isfinite(list(mean_rt_ms.values())).any():
        found["reaction_times"] = validation.reaction_times(trials, values, mean_rt_ms)
    if participants is not None:
        found["regressions"] = differences.regressions(measures, participants.covariates)
        found["anovas"], found["contrasts"] = differences.anovas(measures, participants.groups)
        found["deviances"] = differences.deviances(measures, participants)
    return found


def _describe_data(subjects: Sequence[SpooledSubject], sums: Sums) -> dict[str, Any]:
    """Return what the manifest records of the data, for the report."""
    grand = sums.difference.mean()
    rt_ms = np.concatenate([reaction_times_ms(spooled) for spooled in subjects])
    positions = (None if np.isnan(p).any() else p.round(5).tolist() for p in grand.positions)
    return {
        "channels": dict(zip(grand.channels, positions, strict=True)),
        "reaction_times": {"n": len(rt_ms), "median_ms": np.median(rt_ms)} if len(rt_ms) else None,
    }
