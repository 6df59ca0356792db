"""Chooses the plan for a scenario's kind."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..core.errors import InputError
from ..engine.choice import Choice
from ..engine.registry import Plugin, Registry
from ..engine.selection import Methods, choose
from ..simulation.scenario import Scenario
from .conditions.plan import ConditionsPlan
from .coupling import COUPLING
from .experiments import ExperimentPlan, choose_analyses
from .latency import LatencyPlan
from .oracle import Oracle
from .overlap import OVERLAP
from .own_metrics import OwnMetrics
from .plan import Plan
from .recorded.delay import DelayPlan
from .recorded.shifts import ShiftsPlan

EXPERIMENTS = {"overlap": OVERLAP, "coupling": COUPLING}


def make_plan(
    scenario: Scenario,
    methods: Methods | None,
    registry: Registry,
    added: Sequence[str],
    where: str,
) -> Callable[[Scenario, Any], Plan[Any]]:
    """Check the methods now, and return what builds the plan once any recordings are read."""
    if experiment := EXPERIMENTS.get(scenario.kind):
        analyses = choose_analyses(experiment, scenario, methods, added, where)
        return partial(ExperimentPlan, experiment, analyses, where=where)
    if scenario.simulated:
        oracle = {Oracle.name: Plugin(Oracle, "harness")}
        registry = replace(registry, plugins=registry.plugins | oracle)
    if methods is None:
        listed = {entry.name for entry in scenario.methods}
        methods = [entry.label for entry in scenario.methods]
        methods += [name for name in added if name not in listed]
        methods += [sweep.method for sweep in scenario.sweep if sweep.method]
        if not methods:
            raise InputError(f'{where} lists no methods. Add some, or extends = "quick".')
    choices = choose(methods, registry, scenario.methods, where)
    if scenario.baseline not in {choice.label for choice in choices}:
        choices = choose([scenario.baseline], registry, scenario.methods, where) + choices
    choices = _with_sweeps(choices, scenario, registry, where)
    if not scenario.simulated:
        plan = ShiftsPlan if scenario.kind == "shifts" else DelayPlan
        return lambda resolved, samples: plan(resolved, choices, samples)
    if scenario.kind == "conditions":
        return lambda resolved, recorded: ConditionsPlan(resolved, choices, recorded, where)
    metrics = OwnMetrics(registry.metrics.values())
    return lambda resolved, recorded: LatencyPlan(resolved, choices, recorded, where, metrics)


def _with_sweeps(
    choices: Sequence[Choice], scenario: Scenario, registry: Registry, where: str
) -> list[Choice]:
    """Add a method for each value of each parameter that is swept."""
    chosen = {choice.label: choice for choice in choices}
    for sweep in (sweep for sweep in scenario.sweep if sweep.method):
        if (base := chosen.get(sweep.method)) is None:
            choose([sweep.method], registry, scenario.methods, where)  # it must at least exist
            continue
        kind = type(base.create())
        for label, parameters in sweep.parameters().items():
            if label in chosen:
                raise InputError(f"{where}: two methods are called {label!r}. Relabel a sweep.")
            try:
                chosen[label] = Choice.of(kind(**base.parameters | parameters), label, base.file)
            except InputError as error:
                raise InputError(f"{where}, sweep of {sweep.field}: {error}") from None
    return list(chosen.values())
