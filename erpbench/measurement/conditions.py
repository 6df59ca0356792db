"""The tables of a study's design: each cell's values, their means, and the effects."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Span, named_rng
from ..core.method import Method
from ..core.template import TEMPLATE_LOWPASS_HZ
from ..core.trials import Subject, Waveform
from ..engine.apply import Screened
from ..engine.cells import can_jackknife, jackknife_latencies
from ..engine.problems import Problem, attempt
from ..study.items import item_codes
from .design import UNEQUAL, VERY_UNEQUAL, Levels, StudyDesign
from .effects import JACKKNIFE, NO_TEST, Row, Tests, cautioned
from .measures import MAIN_MEASURES, UNTESTED_JITTER, noise_biases, trial_measures
from .samples import Jackknife, Observed, TrialModel
from .subjects import SpooledSubject, conditions
from .tables import BySubject
from .task import CellValues, MethodResult, Pipeline

Waves = dict[tuple[str, Levels], Waveform]
PLAIN_MEAN = "mean_amplitude"  # the method that the test of target against standard amounts to
_STEPPED = "not tested, since the jackknife fails for a latency that moves in whole samples"
_FLANK = "not tested, since the jackknife finds too many effects on onsets and offsets"


def cell_waves(
    subjects: Iterable[SpooledSubject], pipeline: Pipeline, equal_trials: bool = False
) -> Waves:
    """Return each subject's difference wave in each cell, from all trials or from a subsample."""
    waves = {}
    for spooled in subjects:
        subject = spooled.load(pooled=False)
        if equal_trials:
            rng = named_rng(pipeline.seed, "waves", spooled.name)
            _, cells = next(pipeline.design.subsamples(subject, rng))
        else:
            cells = pipeline.design.split(subject, spooled.averaged)
        for levels, cell in cells.items():
            screened = Screened(cell.subject, pipeline.component.channels)
            if not screened.flag:
                waves[spooled.name, levels] = screened.subject.difference
    return waves


class Comparisons:
    """What the design asks of one component. ``sites`` has each subject's trials at its channel."""

    def __init__(
        self,
        subjects: Sequence[SpooledSubject],
        results: BySubject,
        pipeline: Pipeline,
        sites: Mapping[str, Subject],
    ) -> None:
        self._subjects = {spooled.name: spooled for spooled in subjects}
        self._results, self._pipeline, self._design = results, pipeline, pipeline.design
        self._sites = sites
        self._single_trials = not any(spooled.averaged for spooled in self._subjects.values())
        self._context = pipeline.context(
            pipeline.sums.difference.mean(), named_rng(pipeline.seed, "cells")
        )
        self._methods = {
            label: fitted.create()
            for label, fitted in pipeline.methods.items()
            if any(own[label].estimate for own in results.values())
        }

    def values(self) -> pd.DataFrame:
        """Return the values that are compared, with the numbers of trials behind them."""
        counts, rows = self._design.counts["target"].to_dict(), []
        for label, measure, cells, is_equal in self._measures():
            for (name, column), cell in cells.items():
                n_trials = counts.get((name, column), 0)
                keys = name, label, measure, *self._design.cells[column]
                used = cell.n_trials if is_equal else n_trials
                rows.append((*keys, cell.values.get(measure, np.nan), n_trials, used, is_equal))
        keys = ("subject", "method", "measure", *self._design.columns)
        return pd.DataFrame(rows, columns=[*keys, "value", "n_trials", "n_used", "equal_trials"])

    def effects(self, waves: Waves) -> Iterator[Row]:
        """Yield the tests of factors, groups and slopes, given each cell's wave of all trials."""
        if self._design.equalises:
            waves = cell_waves(self._subjects.values(), self._pipeline, equal_trials=True)
        for label, measure, cells, is_equal in self._measures():
            numbers = {key: cell.values.get(measure, np.nan) for key, cell in cells.items()}
            flags = {key: cell.flag for key, cell in cells.items() if cell.flag}
            trials = self._cell_model, self._response(label, measure)
            for row in Tests(
                self._design, Observed(self._wide(numbers), flags, *trials)
            ).of_cells():
                row |= {"method": label, "measure": measure, "equal_trials": is_equal}
                yield self._checked(row, self._methods[label])
        for label, method in self._methods.items():
            if len(waves) > 1 and can_jackknife(method):
                rows = attempt(self._jackknife, label, waves)
                if isinstance(rows, Problem):
                    self._results[next(iter(self._subjects))][label].problem = rows
                else:
                    yield from rows
            if self._design.predictors:
                yield from self._slopes(label, "latency_ms")
                yield from self._slopes(label, "amplitude_uv")

    def presence(self, level: str, baseline: str, window_ms: Span) -> Row:
        """Test the mean of the difference wave against 0. A peak is above 0 even in noise."""
        means = {
            name: [own.crop(window_ms).data_uv.mean(axis=(1, 2)) for own in conditions(site)]
            for name, site in self._sites.items()
        }
        values = pd.DataFrame([[own.mean() for own in pair] for pair in means.values()], [*means])
        weights, sample = np.array([1.0, -1.0])[: values.shape[1]], Observed(values)
        if len(weights) > 1 and self._single_trials and self._design.items:
            designs = {k: np.repeat(np.eye(2), [*map(len, v)], axis=0) for k, v in means.items()}
            tables = [table for spooled in self._subjects.values() for table in spooled.labels]
            model = TrialModel(designs, item_codes(tables, self._design.items))
            sample = Observed(values, {}, model, np.concatenate([*map(np.hstack, means.values())]))
        row = Tests(self._design, sample).against_zero(weights)
        row |= {"method": PLAIN_MEAN, "measure": "amplitude_uv", "term": f"{level} - {baseline}"}
        if window_ms != self._pipeline.component.window_ms:
            text = "in the preset's window, since the wider one was chosen from this difference"
            row = cautioned(row, f"tested {text}")
        return row | {"factor": "difference", "level": level, "baseline": baseline}

    def _measures(self) -> Iterator[tuple[str, str, dict[tuple[str, int], CellValues], bool]]:
        """Yield each method's measures, their cells, and whether those have equal trials."""
        place = {levels: column for column, levels in enumerate(self._design.cells)}
        for label, method in self._methods.items():
            for measure in MAIN_MEASURES:
                is_equal = self._design.equalises and noise_biases(method, measure)
                cells = {
                    (name, place[levels]): cell
                    for name, own in self._results.items()
                    for levels, cell in self._cells(own[label], is_equal).items()
                }
                if any(measure in cell.values for cell in cells.values()):
                    yield label, measure, cells, is_equal

    def _cells(self, result: MethodResult, is_equal: bool) -> Mapping[Levels, CellValues]:
        cells = result.equal_cells if is_equal else result.cells
        if not (is_equal or self._design.factors) and result.estimate:
            return result.pooled
        if not cells and (problem := result.problem):
            return dict.fromkeys(self._design.cells, CellValues({}, problem.reason, 0))
        return cells

    def _wide(self, values: Mapping[tuple[str, int], float]) -> pd.DataFrame:
        columns = range(len(self._design.cells))
        rows = [[values.get((name, k), np.nan) for k in columns] for name in self._subjects]
        return pd.DataFrame(rows, list(self._subjects))

    def _checked(self, row: Row, method: Method) -> Row:
        """Withhold a test that would not hold its error rate."""
        if row["measure"] == "jitter_ms":
            return cautioned(row | NO_TEST, UNTESTED_JITTER)
        if row["equal_trials"] or not noise_biases(method, row["measure"]):
            return row
        imbalance = self._design.imbalance(row["factor"].split(" × "))
        text = f"the averages differ {imbalance:.1f}-fold in their number of trials"
        if imbalance >= VERY_UNEQUAL:
            return cautioned(row | NO_TEST, f"not tested, since {text}, which biases this measure")
        if imbalance > UNEQUAL:
            return cautioned(row, f"{text}, which can bias this measure")
        return row

    def _jackknife(self, label: str, waves: Waves) -> list[Row]:
        method, cells = self._methods[label], self._design.cells

        @cache
        def latencies(column: int, names: tuple[str, ...]) -> tuple[float, Floats]:
            averages = [waves[name, cells[column]] for name in names]
            return jackknife_latencies(method, averages, self._context)

        present = self._wide({(name, cells.index(levels)): 0.0 for name, levels in waves})
        sample = Jackknife(present, {}, self._cell_model, self._stand_ins["latency"], latencies)
        _, left_out = jackknife_latencies(method, list(waves.values()), self._context)
        names = {"method": label, "measure": JACKKNIFE, "equal_trials": self._design.equalises}
        rows = [row | names for row in Tests(self._design, sample).of_cells()]
        if np.isin(left_out, self._context.grand_average.times_ms).all():
            return [cautioned(row | NO_TEST, _STEPPED) for row in rows]
        if method.landmark != "peak":
            return [cautioned(row | NO_TEST, _FLANK) for row in rows]
        return rows

    @cached_property
    def _cell_model(self) -> TrialModel | None:
        if not (self._design.items and self._design.factors and self._single_trials):
            return None
        tables = {name: spooled.labels[0] for name, spooled in self._subjects.items()}
        designs = {name: self._design.indicators(table) for name, table in tables.items()}
        return TrialModel(designs, item_codes(list(tables.values()), self._design.items))

    @cached_property
    def _stand_ins(self) -> dict[str, Floats]:
        """What each trial adds to an average's amplitude, and to first order to its latency."""
        component, sites = self._pipeline.component, self._sites.values()
        trials = np.concatenate([site.effect.crop(component.window_ms).data_uv for site in sites])
        grand = self._context.grand_average.lowpass(TEMPLATE_LOWPASS_HZ / component.time_scale)
        slope = np.gradient(grand.crop(component.window_ms).at(component.channels))
        return {"amplitude": trials.mean(axis=(1, 2)), "latency": trials[:, 0] @ slope}

    def _response(self, label: str, measure: str) -> Floats | None:
        """A method that knows the design draws trials together, which hides how items differ."""
        if self._cell_model is None:
            return None
        own = self._trial_values(label, measure, not self._methods[label].uses_design)
        if own is None:
            return self._stand_ins["latency" if measure == "latency_ms" else "amplitude"]
        return np.concatenate(list(own.values()))

    def _trial_values(self, label: str, measure: str, by_design: bool) -> dict[str, Any] | None:
        found = {}
        for name, spooled in self._subjects.items():
            result = self._results[name][label]
            estimate = (by_design and result.by_design) or result.estimate
            values = trial_measures(estimate).get(measure) if estimate else None
            found[name] = pd.Series(values, spooled.labels[0].index, dtype=float)
        return found if any(own.notna().any() for own in found.values()) else None

    @cached_property
    def _slope_model(self) -> TrialModel:
        predictors = self._design.predictors
        designs = {name: np.c_[np.ones(len(table)), table] for name, table in predictors.items()}
        tables = [self._subjects[k].labels[0].loc[own.index] for k, own in predictors.items()]
        return TrialModel(designs, item_codes(tables, self._design.items))

    def _slopes(self, label: str, measure: str) -> Iterator[Row]:
        known, pooled = (self._trial_values(label, measure, told) for told in (True, False))
        if known is None or pooled is None:
            return
        model, predictors = self._slope_model, self._design.predictors

        def response(values: Mapping[str, Any]) -> Floats:
            return np.concatenate([values[name].loc[own.index] for name, own in predictors.items()])

        sample = Observed(model.fit(response(known))[0], {}, model, response(pooled))
        terms = next(iter(predictors.values())).columns
        for term, weights in zip(terms, np.eye(len(terms) + 1)[1:], strict=True):
            row = Tests(self._design, sample).against_zero(weights) | {"test": "slope"}
            yield row | {"method": label, "measure": measure, "term": term, "factor": term}


def mean_table(values: pd.DataFrame, design: StudyDesign) -> pd.DataFrame:
    """Describe each cell's ``values``: in everyone, and then ``within`` each group."""
    parts = [values.assign(within="")]
    for column in design.groups:
        for label, members in design.members(column).items():
            own = values[values["subject"].isin(members)]
            parts.append(own.assign(within=f"{column} = {label}"))
    keys = ["method", "measure", *design.columns, "within"]
    cells = pd.concat(parts).dropna(subset="value").groupby(keys, sort=False)
    return cells.agg(
        mean=("value", "mean"),
        sd=("value", "std"),
        n=("value", "size"),
        n_trials=("n_trials", "mean"),
        min_trials=("n_trials", "min"),
        max_trials=("n_trials", "max"),
        n_used=("n_used", "mean"),
    ).reset_index()
