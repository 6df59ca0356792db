"""``erpbench measure``."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ..core.options import Window
from .options import (
    Files,
    Jobs,
    MethodNames,
    Out,
    Plugins,
    Report,
    Scheduler,
    arguments,
    option,
    verb,
)


@verb("Interrupted. Repeat the command to resume.")
def measure(
    sources: Files,
    out: Out,
    target: Annotated[str, option("A,B", "The events or conditions to measure.")] = "",
    standard: Annotated[str, option("A,B", "Those whose average is subtracted.")] = "",
    component: Annotated[
        str, option("A,B", "Such as p300, n400, n170, ern or n2pc, or your own name.")
    ] = "p300",
    channel: Annotated[str, option("A,B", "Measure at the mean of these channels.")] = "",
    window: Annotated[Window | None, option("MS MS", "Measure in this window.")] = None,
    polarity: Annotated[
        Literal["positive", "negative"] | None, option(None, "Default: the component's.")
    ] = None,
    by: Annotated[
        str, option("A,B", "Compare the levels of these: condition, or any column.")
    ] = "",
    formula: Annotated[str | None, option("TEXT", 'Slopes on predictors, as in "~ cloze".')] = None,
    items: Annotated[
        Path | None, option("FILE", "Factors or predictors of each code or item.")
    ] = None,
    on: Annotated[str, option("A,B", "Columns that match --items to trials.")] = "",
    left: Annotated[str, option("A,B", "For a lateralized wave: the conditions on the left.")] = "",
    right: Annotated[str, option("A,B", "Those on the right.")] = "",
    methods: MethodNames = None,
    primary: Annotated[
        str, option("A,B", "The effect and methods whose tests count. Default: by the design.")
    ] = "",
    plugin: Plugins = None,
    participants: Annotated[Path | None, option("FILE", "A row for each subject.")] = None,
    covariate: Annotated[str, option("A,B", "Its columns to regress on, such as age.")] = "",
    group: Annotated[str, option("A,B", "Its columns that name groups to compare.")] = "",
    score: Annotated[str, option("CORRECT,ASKED", "Its two columns that count a test.")] = "",
    bootstraps: Annotated[int, option("N", "Resamples for the measurement error; 0 is off.")] = 100,
    split_half: Annotated[bool, option(None, "Also measure odd and even trials.")] = True,
    shifts: Annotated[bool, option(None, "Test the methods on hidden shifts.")] = True,
    seed: Annotated[int, option("N", "For training and resampling.")] = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    time_limit: Annotated[
        float | None, option("SECONDS", "Stop a method that needs longer to measure a subject.")
    ] = None,
    report: Report = True,
    **reading: Any,
) -> None:
    """Measure a component in your own recordings.

    The report also says which method suits them.
    """
    given = arguments(locals())
    from ..api.measure import measure as measure_study
    from ..report.measure.page import summary

    results = measure_study(**given)
    print(summary(results))
    table = "effects.csv" if "effects" in results.tables else "subjects.csv"
    print(f"\nWrote {out / ('report.html' if report else table)}")
    if (results.problems["status"] == "failed").any():
        raise typer.Exit(1)
