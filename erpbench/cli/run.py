"""``erpbench run``, ``erpbench scenarios`` and ``erpbench datasets``."""

import os
import textwrap
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ..core.errors import InputError
from .options import Jobs, MethodNames, Plugins, Report, Scheduler, arguments, option, verb


@verb("Interrupted. Repeat the command to resume.")
def run(
    scenario: Annotated[
        str | None,
        typer.Argument(help="A name from `erpbench scenarios`, or a TOML file. Default: quick."),
    ] = None,
    files: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    out: Annotated[Path | None, option("DIR", "Default: erpbench-results/SCENARIO.")] = None,
    against: Annotated[
        Path | None, option("DIR", "A stored run: score only new methods, on its data.")
    ] = None,
    methods: MethodNames = None,
    component: Annotated[str, option("A,B", "What to measure, as in n400,p600.")] = "",
    snr: Annotated[str | None, option("DB,DB", "As in --snr=-6,0,6.")] = None,
    subjects: Annotated[int | None, option("N", "Source subjects.")] = None,
    repeats: Annotated[int | None, option("N", "Simulations of each subject.")] = None,
    folds: Annotated[int | None, option("N", "Cross-validation folds.")] = None,
    seed: Annotated[int | None, option("N", "The same seed gives the same scores.")] = None,
    settings: Annotated[
        list[str] | None, option("KEY=VALUE", "Any scenario value. Repeatable.", "--set")
    ] = None,
    base_only: Annotated[
        bool, option(None, "Leave out the scenario's variants.", "--base-only")
    ] = False,
    background: Annotated[
        list[Path] | None, option("PATH", "Recorded EEG to add the component to. Repeatable.")
    ] = None,
    data: Annotated[
        list[str] | None,
        option("A,B", "For shifts and delay: names from `erpbench datasets`, or files."),
    ] = None,
    target: Annotated[str, option("A,B", "The conditions to measure, or to imitate.")] = "",
    standard: Annotated[str, option("A,B", "The conditions to subtract, or the background.")] = "",
    channel: Annotated[str, option("A,B", "Where to measure the --data.")] = "",
    window: Annotated[tuple[float, float] | None, option("MS MS", "When to measure them.")] = None,
    polarity: Annotated[
        Literal["positive", "negative"] | None, option(None, "Their component's direction.")
    ] = None,
    plugin: Plugins = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    time_limit: Annotated[
        float | None, option("SECONDS", "Stop a method that needs longer for one call.")
    ] = None,
    report: Report = True,
    **reading: Any,
) -> None:
    """Score methods on simulated or recorded ERPs. Repeat the command to resume."""
    given = arguments(locals())
    from ..api.run import run as run_benchmark
    from ..report.run.page import summary

    given["snr"] = None if snr is None else _numbers(snr)
    given["settings"] = dict(map(_setting, settings or ()))
    given["background"] = background or None
    # A shell turns --data *.fif into one value, and arguments that follow it.
    if (files := given.pop("files", None)) and not data:
        raise InputError(f"{files[0]}: run takes one scenario. Give recordings as --data.")
    given["data"] = [*data, *(files or ())] if data else None
    results = run_benchmark(**given)
    print(summary(results))
    print(f"\nWrote {results.folder / ('report.html' if report else 'scores.csv')}")
    if (results.problems["status"] == "failed").any():
        raise typer.Exit(1)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace("−", "-").split(",")]
    except ValueError:
        raise InputError(f"--snr is {text!r}. Give numbers in dB, as in --snr=-6,0,6.") from None


def _setting(text: str) -> tuple[str, Any]:
    """Read a value as TOML would, or else as text."""
    from ..simulation.limits import parse_toml

    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write KEY=VALUE, as in --set signal.shape=skewed.")
    try:
        return key.strip(), parse_toml(f"value = {value}", f"--set {key[:40]}")["value"]
    except InputError:
        raise
    except ValueError:
        return key.strip(), value.strip()


def scenarios(
    name: Annotated[str | None, typer.Argument(help="A scenario or TOML file to describe.")] = None,
    plugin: Plugins = None,
) -> None:
    """List the built-in scenarios, or say what one will run and about how long it takes."""
    from ..simulation.scenario import Scenario, built_in_scenarios, read_scenario

    if name is None:
        for built_in in built_in_scenarios():
            print(f"{built_in:<16}{read_scenario(built_in)[0]['description']}")
        return

    from ..benchmark.outline import outline
    from ..benchmark.own_shapes import with_own_shapes
    from ..engine.registry import discover

    values, where = read_scenario(name)
    registry, added = discover(plugin or ())
    scenario = Scenario.parse(with_own_shapes(values, registry.shapes, Path(name).parent), where)
    print(scenario.description or scenario.name, end="\n\n")
    for heading, text in outline(scenario, added, where):
        print(textwrap.fill(text, 100, initial_indent=f"{heading:<13}", subsequent_indent=" " * 13))


def datasets(
    download: Annotated[
        str | None, option("NAME", "Fetch one of ERP CORE's full data sets.")
    ] = None,
) -> None:
    """List the recorded data sets, and say which are present."""
    from ..benchmark import datasets as known

    if download is not None:
        print(f"Wrote {known.download(download)}")
        return
    for name in known.built_in():
        dataset, path = known.load(name)
        print(f"{name:<19}{'present' if path else 'missing':<9}{dataset.description}")
    home = os.environ.get(known.HOME)
    print(f"\nThey are looked for in {known.HOME}, which is {home or 'not set'}.")
