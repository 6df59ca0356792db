"""Options that several commands share."""

import sys
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from ..core.errors import InputError
from ..core.options import Baseline, CleaningOptions, Flag, Names, ReadingOptions, Window, declared


def option(metavar: str | None, text: str, *flag: str) -> Any:
    """Declare an option by what stands for its value, its help, and its flag if not its name."""
    return typer.Option(*flag, metavar=metavar, help=text)


Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files or folders.")]
Out = Annotated[Path, option("DIR", "The results folder.")]
MethodNames = Annotated[str | None, option("A,B", "Names from `erpbench methods`, or recommended.")]
Plugins = Annotated[
    list[Path] | None, option("FILE", "Your methods, in a .py, .m or .R file. Repeatable.")
]
Jobs = Annotated[int | None, option("N", "Worker processes. Default: one for each core.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")]
Report = Annotated[bool, typer.Option(help="Draw the figures and report.html.")]


def verb(interrupted: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command that takes ``**reading`` a flag for every reading option.

    The command gets those that were given, as its Python verb names them. Ctrl-C prints
    ``interrupted``.
    """
    flags = [*declared(ReadingOptions), *declared(CleaningOptions)]
    added = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=_annotation(kind, flag))
        for name, kind, flag in flags
    ]
    off = Annotated[bool, option(None, "Subtract no baseline.", "--no-baseline")]
    added.insert(
        [parameter.name for parameter in added].index("baseline_ms") + 1,
        Parameter("no_baseline", Parameter.KEYWORD_ONLY, default=False, annotation=off),
    )

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        def wrapper(**given: Any) -> None:
            cleaning = {name: given.pop(name) for name, _, _ in declared(CleaningOptions)}
            cleaning = {name: value for name, value in cleaning.items() if value is not None}
            if given.pop("no_baseline") and cleaning.setdefault("baseline_ms", "off") != "off":
                raise InputError("--baseline and --no-baseline contradict each other. Give one.")
            from ..engine.pools import command_line

            token = command_line.set(True)
            try:
                command(**given, preprocessing=cleaning or None)
            except KeyboardInterrupt:
                print(interrupted, file=sys.stderr)
                raise typer.Exit(130) from None
            finally:
                command_line.reset(token)

        own = list(signature(command).parameters.values())[:-1]
        wrapper.__name__, wrapper.__doc__ = command.__name__, command.__doc__
        wrapper.__signature__ = Signature([*own, *added])  # type: ignore[attr-defined]
        return wrapper

    return decorate


def _annotation(kind: Any, flag: Flag) -> Any:
    """Lists are typed with commas, and an option that is not given is None."""
    typed = str if kind == Names else Window if kind == Baseline | None else kind
    return Annotated[typed | None, option(flag.value, flag.help, flag.name)]


def arguments(scope: dict[str, Any]) -> dict[str, Any]:
    """Turn the ``locals()`` with which a command starts into keywords for its verb."""
    given = {**scope, **scope["reading"]}
    return {name: value for name, value in given.items() if value is not None and name != "reading"}
