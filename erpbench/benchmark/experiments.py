"""The plan of benchmarks that analyse whole simulated experiments, with no training.

An experiment is one repeat of all subjects. A fold is merely a batch of experiments.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.channels import channel_indices
from ..core.component import check_window
from ..core.errors import InputError, unknown_name
from ..engine.pools import Pool, Progress
from ..engine.source import harness_fingerprint
from ..io.options import names
from ..io.output import write_csv, write_parquet
from ..references import Paper
from ..simulation.design import Design
from ..simulation.limits import check_cells, check_size
from ..simulation.pair import MIN_TRIALS, Pair, PairedTrials, paired_simulator
from ..simulation.recorded import Recorded
from ..simulation.scenario import BASE, Scenario
from .keys import data_fingerprint
from .plan import Cell, CellResult, Plan, Task, gathered, grouped
from .store import CellTime, Store, pack_cell
from .summary import SCORE_COLUMNS

Study = dict[str, PairedTrials]
Tables = dict[str, pd.DataFrame]
_NOT_FOR_PAIRS = (
    *("sweep", "signal", "artefacts", "groups", "conditions", "waves", "measured", "only"),
    *("standards", "reaction_time", "correlations"),
)


@dataclass(frozen=True)
class Analysis:
    """A fixed way to analyse an experiment. Its code counts as the experiment's."""

    label: str
    summary: str
    source: Paper | None = None
    fingerprint: str = ""

    def describe(self) -> dict[str, Any]:
        facts = {"label": self.label, "name": self.label, "family": "regression"}
        credit = self.source or Paper("", "")
        return facts | {"summary": self.summary} | credit._asdict()


@dataclass(frozen=True)
class Experiment:
    """One kind of experiment.

    Attributes
    ----------
    simulate
        Takes the design, the pair, any recordings and the repeat.
    analyse
        Takes the study, design, pair, repeat, SNR and an analysis. Returns ``scores`` (``metric``
        and ``value``), raw ``estimates``, and perhaps ``waveforms``, whose ``*_uv`` are averaged.
    """

    analyses: Sequence[Analysis]
    simulate: Callable[[Design, Pair, Recorded | None, int], Study]
    analyse: Callable[[Study, Design, Pair, int, float, str], Tables]


@dataclass(frozen=True)
class ExperimentTask:
    """The cells of one fold, which share its experiments."""

    experiment: Experiment
    design: Design
    pair: Pair
    cells: Sequence[Cell]

    def split(self) -> list["ExperimentTask"]:
        return [replace(self, cells=(cell,)) for cell in self.cells]

    def __call__(self, recorded: Recorded | None, progress: Progress) -> list[CellResult]:
        design, pair, experiment = self.design, self.pair, self.experiment
        parts: dict[Cell, list[Tables]] = {cell: [] for cell in self.cells}
        seconds, n_trials = dict.fromkeys(self.cells, 0.0), 0
        for repeat in range(self.cells[0].fold, design.repeats, design.folds):
            progress(f"experiment {repeat + 1} of {design.repeats}")
            study = experiment.simulate(design, pair, recorded, repeat)
            n_trials += sum(len(subject.noise) for subject in study.values())
            for cell in self.cells:
                start = time.process_time()
                tables = experiment.analyse(study, design, pair, repeat, cell.snr_db, cell.method)
                seconds[cell] += time.process_time() - start
                parts[cell].append({k: table.assign(repeat=repeat) for k, table in tables.items()})
        return [
            CellResult(cell, pack_cell(_stacked(own), CellTime(0.0, seconds[cell], n_trials)))
            for cell, own in parts.items()
        ]


class ExperimentPlan(Plan[Analysis]):
    """Scores each analysis on every experiment and SNR. ``n`` counts experiments."""

    def __init__(
        self,
        experiment: Experiment,
        analyses: Sequence[Analysis],
        scenario: Scenario,
        recorded: Recorded | None,
        where: str,
    ) -> None:
        self._experiment, self._design, self._pair = experiment, scenario.design, scenario.pair
        _check(scenario, recorded, where)
        n_folds = min(scenario.folds, scenario.repeats)
        check_cells(len(analyses) * len(scenario.snr_db) * n_folds, where)
        code = harness_fingerprint(experiment.analyse.__module__)
        super().__init__(analyses, code, data_fingerprint(recorded))
        settings = self._design.model_dump_json(), self._pair.model_dump_json()
        self._add_cells(BASE, scenario.snr_db, n_folds, settings)

    def tasks(self, missing: Sequence[Cell], pool: Pool, store: Store) -> list[Task]:
        folds = grouped(missing, lambda cell: cell.fold).values()
        return [ExperimentTask(self._experiment, self._design, self._pair, own) for own in folds]

    def _write_tables(self, folder: Path, done: Sequence[Cell], store: Store) -> None:
        tables = gathered(done, store, _address)
        each = tables.get("scores", pd.DataFrame(columns=[*SCORE_COLUMNS, "repeat"]))
        folds = each.groupby(["method", "snr_db", "fold", "metric"], sort=False)["value"]
        scores = folds.agg(value="mean", n="count").reset_index().assign(variant=BASE)
        write_csv(folder / "scores.csv", scores[SCORE_COLUMNS], digits=6)
        write_parquet(folder / "experiment_scores.parquet", each)
        if "estimates" in tables:
            write_parquet(folder / "estimates" / "subjects.parquet", tables["estimates"])
        if "waveforms" in tables:
            waves = tables["waveforms"].drop(columns=["repeat", "fold"])
            keys = [name for name in waves if not str(name).endswith("_uv")]
            means = waves.groupby(keys, sort=False, observed=True).mean().round(3).reset_index()
            write_parquet(folder / "grand_averages.parquet", means)


def choose_analyses(
    experiment: Experiment, scenario: Scenario, methods: Any, plugins: Sequence[str], where: str
) -> list[Analysis]:
    """Return the analyses asked for, or else all, with the baseline if the experiment has one."""
    known = [analysis.label for analysis in experiment.analyses]
    if plugins or any(e.parameters or e.label != e.name for e in scenario.methods):
        raise InputError(
            f"{where} compares fixed analyses, with no plugins, labels or parameters. "
            f"Choose from: {', '.join(known)}."
        )
    if isinstance(methods, str):
        methods = names(methods)
    elif methods is not None and not isinstance(methods, Iterable):
        methods = [methods]
    wanted = list(methods or [entry.name for entry in scenario.methods] or known)
    for name in wanted:
        if name not in known:
            raise unknown_name("method", str(name), known, where)
    return [one for one in experiment.analyses if one.label in (*wanted, scenario.baseline)]


def _address(cell: Cell) -> dict[str, Any]:
    return {"method": cell.method, "snr_db": cell.snr_db, "fold": cell.fold}


def _stacked(parts: Sequence[Tables]) -> Tables:
    return {name: pd.concat([part[name] for part in parts], ignore_index=True) for name in parts[0]}


def _check(scenario: Scenario, recorded: Recorded | None, where: str) -> None:
    design, pair = scenario.design, scenario.pair
    plain = Scenario(component=scenario.component)
    for name in _NOT_FOR_PAIRS:
        if getattr(scenario, name) != getattr(plain, name):
            raise InputError(
                f'{where}: {name} does not apply to kind = "{scenario.kind}". '
                "Remove it, and any --target; the components are set under [pair]."
            )
    simulator = paired_simulator(design, pair, recorded)
    simulator.check_backgrounds(where)
    channels, times_ms, _ = simulator.layout
    if design.subjects < 2:
        raise InputError(f"{where}: an experiment needs at least 2 subjects. Raise --subjects.")
    if recorded is None:  # Recordings bound their own trials, however many are asked for.
        # An experiment holds every subject's noise and two components, at one channel.
        check_size(design.subjects * pair.trials, 3, len(times_ms), where, mixed=False)
    sites = (*design.component.channels, *pair.n400_sites, *pair.p600_sites)
    channel_indices(channels, sites, where)
    check_window("N400 window", pair.n400_window_ms, times_ms, where)
    check_window("P600 window", pair.p600_window_ms, times_ms, where)
    for name in simulator.names if recorded else simulator.names[:1]:
        if (n_trials := len(simulator.background(name).data_uv)) < MIN_TRIALS:
            fix = "Leave that recording out" if recorded else "Raise background.trials"
            raise InputError(
                f"{where}: {name} has {n_trials} usable trials, and {MIN_TRIALS} are needed. {fix}."
            )
