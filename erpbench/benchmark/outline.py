"""Says what a scenario will run, and about how long that takes, without running it."""

from collections.abc import Iterator, Sequence

from ..simulation.design import Design
from ..simulation.scenario import Scenario
from ..simulation.synthetic import DEFAULT_TRIALS
from .kinds import EXPERIMENTS

# CPU seconds from the published runs' timing.csv, by a part of the method's name.
_FIT_S = {"convlstm": 31.0, "eegnet": 3.7, "_tuned": 0.8}
_TRIAL_S = {"amica": 0.055, "infomax": 0.03, "bayes": 0.0016, "ica": 0.001, "picard": 0.001}
_USUAL_TRIAL_S = 0.00015
_EXPERIMENT_TRIAL_S = 0.0006  # to simulate one trial of overlap or coupling, and analyse it


def outline(scenario: Scenario, plugins: Sequence[str], where: str) -> Iterator[tuple[str, str]]:
    """Yield headings and their texts. The time leaves out the methods of ``plugins``."""
    labels = [entry.label for entry in scenario.methods]
    if scenario.kind in EXPERIMENTS:
        labels = labels or [analysis.label for analysis in EXPERIMENTS[scenario.kind].analyses]
    labels += [label for sweep in scenario.sweep for label in sweep.parameters()]
    yield "Methods", ", ".join(labels)
    if plugins:
        yield "Plugins", f"{', '.join(plugins)} (not counted in the time)"
    if not scenario.simulated:
        yield "Data", ", ".join(scenario.data) or "those given as --data"
        yield "Size", f"{scenario.repeats} draws of each person, in up to {scenario.folds} folds"
        yield "Time", "depends on the data; a few minutes for 20 people"
        return

    base, *others = variants = scenario.variants(where)
    yield "Size", f"{scenario.subjects} subjects × {scenario.repeats} repeat(s)"
    yield "SNRs (dB)", ", ".join(f"{snr_db:g}" for snr_db in scenario.snr_db)
    if scenario.kind in EXPERIMENTS:
        n_trials = scenario.subjects * scenario.repeats * scenario.pair.trials
        yield "Time", _minutes(n_trials * _EXPERIMENT_TRIAL_S)
        return

    yield "Components", ", ".join(base.design.components)
    fitted = {variant.training.model_dump_json(): variant.training for variant in variants}
    total_s = sum(_fit_s(scenario, design) for design in fitted.values())
    total_s += sum(_estimate_s(scenario, variant.design) for variant in variants)
    yield "Time", _minutes(total_s)
    if others:
        yield "Variants", "; ".join(variant.name for variant in variants)
        base_s = _fit_s(scenario, base.design) + _estimate_s(scenario, base.design)
        yield "--base-only", _minutes(base_s)


def _fit_s(scenario: Scenario, design: Design) -> float:
    n_trainings = len({scenario.training_snrs(snr_db) for snr_db in scenario.snr_db})
    n_fits = n_trainings * design.folds * len(design.components)
    return n_fits * sum(_cost(entry.name, _FIT_S, 0) for entry in scenario.methods)


def _estimate_s(scenario: Scenario, design: Design) -> float:
    n_targets = design.subjects * design.repeats * (design.background.trials or DEFAULT_TRIALS) / 2
    each_s = sum(_cost(entry.name, _TRIAL_S, _USUAL_TRIAL_S) for entry in scenario.methods)
    return n_targets * len(scenario.snr_db) * len(design.components) * each_s


def _cost(name: str, costs: dict[str, float], usual: float) -> float:
    return next((cost for part, cost in costs.items() if part in name), usual)


def _minutes(cpu_s: float) -> str:
    return f"roughly {max(round(cpu_s / 120), 1)} min on two cores"
