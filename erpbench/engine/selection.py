"""Turns what a user asked for, by name or as objects, into methods that are ready to run."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from ..core.errors import InputError
from ..core.method import Method, check_declaration
from ..simulation.scenario import MethodEntry
from .choice import Choice
from .registry import Registry

OneMethod: TypeAlias = str | Method | type[Method]
Methods: TypeAlias = OneMethod | Sequence[OneMethod] | Mapping[str, OneMethod]
# What "recommended" stands for. docs/choosing.md gives the evidence.
FOR_AVERAGES = ("area50", "mean_amplitude")
FOR_TRIALS = ("bayes", "ml", *FOR_AVERAGES)


def choose(
    methods: Methods,
    registry: Registry,
    entries: Sequence[MethodEntry] = (),
    where: str = "",
    recommended: Sequence[str] = FOR_TRIALS,
) -> list[Choice]:
    """Resolve each method. A mapping's keys are labels; one in ``entries`` has their settings."""
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    elif isinstance(methods, Method | type):
        methods = [methods]
    pairs = methods.items() if isinstance(methods, Mapping) else [("", item) for item in methods]
    if not pairs:
        raise InputError("no method was chosen. `erpbench methods` lists them.")
    known = {entry.label: entry for entry in entries}
    if "recommended" not in (*known, *registry.plugins):
        given, pairs = pairs, []
        for label, item in given:
            pairs += [("", n) for n in recommended] if item == "recommended" else [(label, item)]
    chosen: dict[str, Choice] = {}
    for label, item in pairs:
        if isinstance(item, str):
            entry = known.get(item) or MethodEntry(name=item, label=item)
            plugin = registry.get(entry.name, where if item in known else "")
            try:
                method = plugin.cls(**entry.parameters)
            except InputError as error:
                raise InputError(f"{where}: {error}" if where else str(error)) from None
            choice = Choice.of(method, label or entry.label, plugin.file)
        else:
            check_declaration(item if isinstance(item, type) else type(item))
            choice = Choice.of(item() if isinstance(item, type) else item, label)
        if chosen.setdefault(choice.label, choice) != choice:
            raise InputError(
                f"two methods are called {choice.label!r}. Pass a dict to give each a label."
            )
    return list(chosen.values())
