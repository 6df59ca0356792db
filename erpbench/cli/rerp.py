"""``erpbench rerp``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..core.errors import InputError
from ..core.options import Window
from .options import Files, Out, Report, arguments, option, verb


def _epochs(texts: list[str]) -> dict[str, tuple[float, float]]:
    epochs_ms = {}
    for text in texts:
        name, _, span = text.rpartition("=")
        try:
            start, stop = map(float, span.split(","))
        except ValueError:
            name = ""
        if not name or name in epochs_ms:
            raise InputError(
                f"--event-epoch is {text!r}. Name each event once, as in button=-600,400."
            )
        epochs_ms[name] = start, stop
    return epochs_ms


@verb("Interrupted.")
def rerp(
    sources: Files,
    formula: Annotated[str, option(None, 'The predictors, as in "~ a * b".')],
    out: Out,
    items: Annotated[Path | None, option("FILE", "A table of predictors for each item.")] = None,
    on: Annotated[str, option("A,B", "Columns that match --items to trials.")] = "",
    invert: Annotated[str, option("A,B", "Predictors to subtract from their largest value.")] = "",
    zscore: Annotated[str, option("A,B", "Predictors to z-score.")] = "",
    partial: Annotated[
        str, option("A,B", "Predictors that count as 0 where they have no value.")
    ] = "",
    overlap: Annotated[
        bool, option(None, "Correct continuous data for overlap.", "--overlap")
    ] = False,
    event_epoch: Annotated[
        list[str] | None, option("EVENT=MS,MS", "With --overlap, an event's own epoch. Repeatable.")
    ] = None,
    window_ms: Annotated[
        Window | None, option("MS MS", "Test the mean of this window.", "--window")
    ] = None,
    region: Annotated[str, option("A,B", "The channels of --window. Default: all.")] = "",
    clusters: Annotated[bool, option(None, "Also run cluster tests.", "--clusters")] = False,
    by: Annotated[str, option("COLUMN", "Groups the trials.")] = "condition",
    hold: Annotated[str, option("A,B", "Also estimate with each of these at its mean.")] = "",
    compare: Annotated[list[str] | None, option("FORMULA", "A rival model. Repeatable.")] = None,
    anova: Annotated[bool, option(None, "Run ANOVAs on the two windows.", "--anova")] = False,
    pairwise: Annotated[
        bool, option(None, "Run them for each pair of conditions.", "--pairwise")
    ] = False,
    coupling: Annotated[bool, option(None, "Test the windows for coupling.", "--coupling")] = False,
    early_ms: Annotated[Window, option("MS MS", "The first window.", "--early")] = (300, 500),
    late_ms: Annotated[Window, option("MS MS", "The second window.", "--late")] = (600, 1000),
    show: Annotated[
        str, option("A,B", "Channels to draw and test for coupling. Default: midline.")
    ] = "",
    negative_up: Annotated[bool, option(None, "Draw negative upwards.", "--negative-up")] = False,
    events: Annotated[str, option("A,B", "The events or conditions to keep. Default: all.")] = "",
    seed: Annotated[int, option("N", "For the draws of random tests.")] = 0,
    report: Report = True,
    **reading: Any,
) -> None:
    """Regress single trials on their predictors.

    There is one regression for every channel and time.
    """
    given = arguments(locals())
    from ..api.rerp import rerp as fit
    from ..report.rerp.page import summary

    model = fit(event_epochs_ms=_epochs(given.pop("event_epoch", [])), **given)
    for note in model.notes:
        typer.echo(f"Note: {note}", err=True)
    print(summary(out))
    print(f"\nWrote {out / ('report.html' if report else 'coefficients.csv')}")
