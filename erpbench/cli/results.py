"""``erpbench report`` and ``erpbench compare``, which work on stored results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from .options import MethodNames, option

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 20


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    methods: MethodNames = None,
    width: Annotated[
        Literal["single", "double"], option(None, "One column (85 mm) or two (174 mm).")
    ] = "double",
    formats: Annotated[str, option("A,B", "PNG is always written.")] = "png,pdf,svg",
    columns: Annotated[
        str, option("A,B", "The metrics of a run's LaTeX and Markdown tables.")
    ] = "",
) -> None:
    """Redraw the report from stored results.

    This remakes the figures, the tables and report.html, with no refit.
    """
    from ..io.options import names
    from ..report import write_report

    page = write_report(
        folder,
        methods=names(methods) or None,
        width=width,
        formats=names(formats),
        columns=names(columns),
    )
    print(f"Wrote {page}")


def compare(
    old: Annotated[Path, typer.Argument(help="The reference run.")],
    new: Annotated[Path, typer.Argument(help="The run to check.")],
    tolerance: Annotated[
        float, option(None, "The share by which a score may move and count as the same.")
    ] = 0.02,
    summary: Annotated[Path | None, option("FILE", "Markdown. Default: NEW/comparison.md.")] = None,
    metric: Annotated[
        list[str] | None,
        option(
            "NAME[=TOLERANCE]",
            "Compare only this metric: within a share (=0.05) or a distance in its unit "
            "(=+-2). Repeatable.",
        ),
    ] = None,
) -> None:
    """Compare two runs. Exit with 1 if a score got worse or went missing."""
    from ..api.compare import compare as compare_runs
    from ..report.common.tables import markdown, text_table

    parts = (text.partition("=") for text in metric or ())
    metrics = {name.strip(): size if equals else None for name, equals, size in parts}
    table = compare_runs(old, new, tolerance=tolerance, metrics=metrics or None)
    verdict, rows = _changes(table)
    if len(rows):
        print(text_table(rows.head(_SHOWN), left=4))
    path = summary or new / "comparison.md"
    text = f"## erpbench compare\n\n{verdict}\n\n{markdown(rows) if len(rows) else ''}"
    path.write_text(text, encoding="utf-8")
    print(verdict, f"All {len(rows)} changes are in {path}." if len(rows) > _SHOWN else "")
    if table["status"].isin(["worse", "missing"]).any():
        raise typer.Exit(1)


def _changes(table: "pd.DataFrame") -> "tuple[str, pd.DataFrame]":
    """Return the verdict, and the rows that changed as text, the worst first."""
    import pandas as pd

    from ..report.common.tables import number

    counts = table["status"].value_counts()
    order = ["missing", "worse", "better", "new"]
    verdict = "Failed" if counts.get("missing") or counts.get("worse") else "Passed"
    tally = ", ".join(f"{counts[s]} {s}" for s in [*order, "same"] if s in counts)
    statuses = table.groupby("method")["status"]
    whole = statuses.transform("nunique").eq(1) & table["status"].isin(["missing", "new"])
    rows = pd.concat(
        [
            table[whole].drop_duplicates("method")[["status", "method"]].assign(metric="(all)"),
            table[~whole & (table["status"] != "same")],
        ]
    )
    rows = rows.sort_values("status", key=lambda column: column.map(order.index), kind="stable")
    text = rows[["status", "method", "metric", "variant"]].fillna("")
    if table["component"].nunique() > 1:
        text.insert(2, "component", rows["component"].fillna(""))
    for column, digits in (("snr_db", 1), ("old", 3), ("new", 3)):
        text[column] = [number(value, digits) for value in rows[column]]
    return f"{verdict}. Scores: {tally or 'none'}.", text
