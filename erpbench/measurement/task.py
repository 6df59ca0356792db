"""All the work on one subject: every method, and its repeats on resampled trials."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats, named_rng
from ..core.component import Component
from ..core.errors import UnsupportedError
from ..core.estimate import Estimate
from ..core.method import Context, Method, SharedWork
from ..core.template import make_template
from ..core.trials import Subject, Waveform
from ..engine.apply import Screened, apply_method
from ..engine.cells import Cell, apply_to_cells, can_jackknife
from ..engine.fitting import Fitted
from ..engine.problems import Problem, attempt
from ..engine.shifts import Shifter, stand_ins
from ..engine.templates import make_context
from ..simulation.imitation import without_behaviour
from .design import Levels, StudyDesign
from .measures import subject_measures
from .subjects import SpooledSubject
from .sums import (
    MIN_SUBJECTS,
    Sums,
    analytic_sme_uv,
    averaged,
    bootstrap_averages,
    bootstrap_trials,
    can_resample,
    everyone_else,
    halves,
    seen_by,
)
from .validation import Tracked

Values = dict[str, float]
AVERAGES_ONLY = "it needs single trials, and the data are averages"
_MIN_REFITS = 10
_MAX_SUBSAMPLES = 10


class CellValues(NamedTuple):
    values: Values
    flag: str
    n_trials: int


def _mean_of(draws: Sequence[CellValues]) -> CellValues:
    """Average the values that there are. A flag stays if no draw is without one."""
    values: Any = pd.DataFrame([draw.values for draw in draws]).mean().to_dict()
    return CellValues(values, min(draw.flag for draw in draws), draws[0].n_trials)


@dataclass(eq=False)
class MethodResult:
    """What one method found in one subject. Without an ``estimate`` there is a ``problem``.

    ``estimate`` is of all target trials pooled; ``by_design`` and ``cells`` know the conditions.
    ``equal_cells`` are from subsamples with equal numbers of trials.
    """

    estimate: Estimate | None = None
    problem: Problem | None = None
    values: Values = field(default_factory=dict)
    realigned: tuple[Waveform, int] | None = None  # the average, and its number of trials
    by_design: Estimate | None = None
    cells: dict[Levels, CellValues] = field(default_factory=dict)
    equal_cells: dict[Levels, CellValues] = field(default_factory=dict)
    blind_latency_ms: Floats | None = None
    halves: list[Values] = field(default_factory=list)
    analytic_sme: Values = field(default_factory=dict)
    bootstrap_sme: dict[str, tuple[float, int]] = field(default_factory=dict)
    jackknife_ms: float | None = None
    shifts: dict[str, Tracked] = field(default_factory=dict)

    @property
    def pooled(self) -> dict[Levels, CellValues]:
        """The values of all trials, as the one cell of a design without factors."""
        return {(): CellValues(self.values, self.estimate.flag, 0)} if self.estimate else {}


@dataclass(frozen=True, eq=False)
class Pipeline:
    """What is the same for all subjects. ``given_rt`` names the methods that use reaction times."""

    component: Component
    methods: Mapping[str, Fitted]
    sums: Sums
    seed: int
    bootstraps: int = 0
    split_half: bool = False
    given_rt: frozenset[str] = frozenset()
    others: tuple[Component, ...] = ()
    shifter: Shifter | None = None
    design: StudyDesign = field(default_factory=StudyDesign)

    @cached_property
    def _guesses_ms(self) -> list[float | None]:
        """The others' peak moves against a subject's own, so all get the same guess instead."""
        grand = self.sums.difference
        return [
            make_template(grand.mean(), component).peak_ms if grand.count >= MIN_SUBJECTS else None
            for component in (self.component, *self.others)
        ]

    def context(self, grand_average: Waveform, rng: np.random.Generator) -> Context:
        """Build the component's context, with those of the others."""
        pairs = zip((self.component, *self.others), self._guesses_ms, strict=True)
        own, *others = (make_context(grand_average, one, rng, guess_ms) for one, guess_ms in pairs)
        return replace(own, others=tuple(others))


def refits(bootstraps: int) -> int:
    """Return the number of resamples for methods that model single trials, which are slower."""
    return min(bootstraps, max(bootstraps // 5, _MIN_REFITS))


@dataclass(frozen=True, eq=False)
class SubjectTask:
    """Measures one subject, in any process."""

    pipeline: Pipeline
    subject: SpooledSubject

    def __call__(self, *_: object) -> dict[str, MethodResult]:
        work, pipeline = SubjectAnalysis(self.pipeline, self.subject), self.pipeline
        work.measure_all()
        if pipeline.design:
            work.measure_cells(self.subject.load(pooled=False))
        if pipeline.design.equalises:
            work.measure_equal_cells()
        work.measure_blind(pipeline.given_rt)
        if pipeline.split_half and pipeline.sums.halves[0].count >= MIN_SUBJECTS:
            work.split_half()
        if can_resample(work.subject):
            work.bootstrap()
        if pipeline.sums.difference.count >= MIN_SUBJECTS:
            work.jackknife()
        if pipeline.shifter is not None:
            work.hidden_shifts(pipeline.shifter)
        return work.results

    def split(self) -> list["SubjectTask"]:
        """Return a task for each method, to find out which of them kills its worker."""
        alone = (replace(self.pipeline, methods={k: m}) for k, m in self.pipeline.methods.items())
        return [replace(self, pipeline=pipeline) for pipeline in alone]


def methods_given_rt(pipeline: Pipeline, spooled: SpooledSubject, *_: object) -> frozenset[str]:
    """Find the methods whose latencies change when this subject's reaction times are withheld."""
    work = SubjectAnalysis(pipeline, spooled)
    work.measure_all()
    work.measure_blind(pipeline.methods)
    return frozenset(
        label
        for label, result in work.results.items()
        if result.estimate
        and result.blind_latency_ms is not None
        and not np.allclose(
            result.blind_latency_ms, np.asarray(result.estimate.trial_latency_ms), equal_nan=True
        )
    )


class SubjectAnalysis:
    """One subject in memory, and the steps that fill in each method's result."""

    def __init__(self, pipeline: Pipeline, spooled: SpooledSubject) -> None:
        self.pipeline, self.subject, self._averaged = pipeline, spooled.load(), spooled.averaged
        self.results = {label: MethodResult() for label in pipeline.methods}
        self._methods: dict[str, Method] = {}  # those that gave an estimate
        self._screened = Screened(self.subject, pipeline.component.channels)
        self._own = self._context(seen_by(pipeline.sums.difference, self.subject.difference))

    def _context(self, grand_average: Waveform) -> Context:
        return self.pipeline.context(grand_average, self._rng("estimate"))

    def _rng(self, purpose: str) -> np.random.Generator:
        return named_rng(self.pipeline.seed, purpose, self.subject.name)

    def measure(self, label: str) -> None:
        """Run one method, and let it raise."""
        method, result = self.pipeline.methods[label].create(), self.results[label]
        if self._averaged and (method.latency == "trial" or method.needs_trials):
            raise UnsupportedError(AVERAGES_ONLY)
        context = replace(self._own, rng=self._rng("estimate"))
        estimate, average = apply_method(method, self._screened, context)
        self._methods[label], result.estimate = method, estimate
        result.values = subject_measures(method, estimate, average, context.component)
        latency_ms = estimate.trial_latency_ms
        if average and latency_ms is not None and (n := int(np.isfinite(latency_ms).sum())):
            result.realigned = average, n

    def measure_all(self) -> None:
        for label, result in self.results.items():
            result.problem = attempt(self.measure, label)

    def measure_cells(self, subject: Subject) -> None:
        """Measure again, now that the conditions and predictors are known."""
        design = self.pipeline.design
        labels = [k for k, method in self._methods.items() if design.factors or method.uses_design]
        subject, predictors = design.with_predictors(subject)
        cells = design.split(subject, self._averaged)
        for label, estimate, values in self._in_cells(labels, subject, cells, predictors):
            self.results[label].by_design, self.results[label].cells = estimate, values

    def measure_equal_cells(self) -> None:
        """Methods that need only an average get several subsamples, and the rest one."""
        design = self.pipeline.design
        biased = {k: m for k, m in self._methods.items() if m.latency or m.amplitude != "mean"}
        quick = [k for k, m in biased.items() if m.latency != "trial" and not m.needs_trials]
        subject, predictors = design.with_predictors(self.subject)
        draws = islice(design.subsamples(subject, self._rng("subsamples")), _MAX_SUBSAMPLES)
        found: dict[str, dict[Levels, list[CellValues]]] = {label: {} for label in biased}
        for index, (fewer, cells) in enumerate(draws):
            labels = quick if index else biased
            for label, _, own in self._in_cells(labels, fewer, cells, predictors):
                for levels, values in own.items():
                    found[label].setdefault(levels, []).append(values)
        for label, drawn in found.items():
            self.results[label].equal_cells = {k: _mean_of(own) for k, own in drawn.items()}

    def _in_cells(
        self,
        labels: Iterable[str],
        subject: Subject,
        cells: Mapping[Levels, Cell],
        predictors: tuple[str, ...],
    ) -> Iterator[tuple[str, Estimate, dict[Levels, CellValues]]]:
        named = {repr(levels): cell for levels, cell in cells.items()}
        context = replace(self._own, predictors=predictors, _shared=SharedWork())
        for label in labels:
            method, own = self._methods[label], replace(context, rng=self._rng("estimate"))
            applied = attempt(apply_to_cells, method, subject, named, own)
            if isinstance(applied, Problem):
                self.results[label].problem = applied
                yield label, Estimate(flag=applied.reason), {}
                continue
            values = {}
            for levels, cell in cells.items():
                found = applied[0].cells[repr(levels)]
                measures = subject_measures(method, found, None, context.component)
                values[levels] = CellValues(measures, found.flag, len(cell.rows))
            yield label, replace(applied[0], cells={}), values

    def _again(
        self, labels: Iterable[str], subject: Subject, context: Context, purpose: str
    ) -> dict[str, tuple[Estimate, Values]]:
        """Measure a stand-in from scratch: it shares no work with the subject or any other."""
        screened = Screened(subject, context.component.channels)
        context, found = replace(context, _shared=SharedWork()), {}
        for label in labels:
            method, own = self._methods[label], replace(context, rng=self._rng(purpose))
            applied = attempt(apply_method, method, screened, own)
            if not isinstance(applied, Problem):
                found[label] = applied[0], subject_measures(method, *applied, context.component)
            elif applied.status == "failed":
                reason = f"when measuring again: {applied.reason}"
                self.results[label].problem = replace(applied, reason=reason)
        return found

    def measure_blind(self, labels: Iterable[str]) -> None:
        per_trial = [k for k, m in self._methods.items() if k in labels and m.latency == "trial"]
        if not per_trial:
            return
        found = self._again(per_trial, without_behaviour(self.subject), self._own, "estimate")
        for label in per_trial:
            missing = np.full(len(self.subject.target), np.nan)
            latency_ms = found[label][0].trial_latency_ms if label in found else missing
            self.results[label].blind_latency_ms = latency_ms

    def split_half(self) -> None:
        """Each half has a template of its own, from the same half of the other subjects."""
        pairs = zip(halves(self.subject), self.pipeline.sums.halves, strict=False)
        for index, (half, total) in enumerate(pairs):
            context = self._context(seen_by(total, half.difference))
            found = self._again(self._methods, half, context, f"half {index}")
            for label in self._methods:
                self.results[label].halves.append(found[label][1] if label in found else {})

    def bootstrap(self) -> None:
        subject, component, count = self.subject, self.pipeline.component, self.pipeline.bootstraps
        per_subject = {k: m for k, m in self._methods.items() if m.latency != "trial"}
        mean_uv = subject.difference.crop(component.window_ms).at(component.channels).mean()
        for label, method in per_subject.items():
            result = self.results[label]
            # The formula holds only for the plain mean, not for one of filtered data.
            if method.amplitude == "mean" and np.isclose(result.values["amplitude_uv"], mean_uv):
                result.analytic_sme["amplitude_uv"] = analytic_sme_uv(subject, component)
        quick = [label for label, method in per_subject.items() if not method.needs_trials]
        slow = [label for label in per_subject if label not in quick]
        self._spread(quick, bootstrap_averages(subject, count, self._rng("bootstrap")))
        self._spread(slow, bootstrap_trials(subject, refits(count), self._rng("bootstrap")))

    def _spread(self, labels: list[str], resamples: Iterable[Subject]) -> None:
        if not labels:
            return
        total, context = self.pipeline.sums.difference, self._own
        drawn: dict[tuple[str, str], list[float]] = {}
        for index, resample in enumerate(resamples):
            if total.count < MIN_SUBJECTS:
                seen = seen_by(total, self.subject.difference, resample.difference)
                context = self._context(seen)
            for label, found in self._again(labels, resample, context, f"draw {index}").items():
                for name, value in found[1].items():
                    drawn.setdefault((label, name), []).append(value)
        for (label, name), values in drawn.items():
            finite = np.array(values)[np.isfinite(values)]
            sme = finite.std(ddof=1) if len(finite) > 1 else np.nan
            self.results[label].bootstrap_sme[name] = sme, len(finite)

    def hidden_shifts(self, shifter: Shifter) -> None:
        subject, grand = without_behaviour(self.subject), self.pipeline.sums.difference
        few, rng = grand.count < MIN_SUBJECTS, self._rng("shifts")
        groups: dict[str, list[str]] = {}
        for label, method in self._methods.items():
            if method.latency == "trial":
                groups.setdefault("trials", []).append(label)
            elif method.latency == "subject" and not few:
                kind = "subject" if method.needs_trials else "averages"
                groups.setdefault(kind, []).append(label)
        seen = shifter.cut(seen_by(grand, subject.difference))
        unshifted = self._context(seen)
        for (name, stand_in), (kind, labels) in product(stand_ins(subject).items(), groups.items()):
            stand_in = averaged(stand_in) if kind == "averages" else stand_in
            n, by_trial = len(stand_in.target), kind == "trials"
            if by_trial:
                steps = shifter.trial_steps(n, grand.count == 1, rng)
            else:
                steps = shifter.subject_steps(n)
            found = []
            for index, own in enumerate(steps):
                moved, context = shifter.shifted(stand_in, own), unshifted
                if few and name == "target":
                    # The template holds this subject's noise, which must not stay unshifted.
                    change = moved.difference.data_uv - shifter.cut(subject.difference).data_uv
                    data_uv = seen.data_uv + change / grand.count
                    context = self._context(replace(seen, data_uv=data_uv))
                found.append(self._again(labels, moved, context, f"shifts {name} {index}"))
            for label in (label for label in labels if all(label in own for own in found)):
                estimates = [own[label][0] for own in found]
                latency_ms = [e.trial_latency_ms if by_trial else [e.latency_ms] for e in estimates]
                shift_ms = shifter.step_ms * (steps if by_trial else steps[:, :1])
                self.results[label].shifts[name] = Tracked(shift_ms, np.array(latency_ms))

    def jackknife(self) -> None:
        sums = self.pipeline.sums
        labels = [label for label, method in self._methods.items() if can_jackknife(method)]
        others, context = everyone_else(self.subject, sums), self._context(sums.difference.mean())
        found = self._again(labels, others, context, "jackknife")
        for label in labels:
            latency_ms = found[label][0].latency_ms if label in found else np.nan
            self.results[label].jackknife_ms = latency_ms
