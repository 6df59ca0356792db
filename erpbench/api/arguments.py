"""What the verbs do alike with their arguments."""

import inspect
import textwrap
from collections.abc import Callable, Sequence
from functools import wraps
from os import PathLike
from pathlib import Path
from typing import Any, Literal, ParamSpec, TypeAlias, TypeVar, get_args, get_origin

from ..core.arrays import Span
from ..core.component import Component
from ..core.errors import InputError
from ..core.options import CleaningOptions, ReadingOptions, Window, declared
from ..core.preprocessing import Preprocessing
from ..io.options import names

_NO_BASELINE = 'A baseline_ms of "off" subtracts none.'
P = ParamSpec("P")
T = TypeVar("T")
Names: TypeAlias = str | Sequence[str]
Paths: TypeAlias = str | PathLike[str] | Sequence[str | PathLike[str]]


def reads(verb: Callable[P, T]) -> Callable[P, T]:
    """Give a verb that takes ``**reading`` every reading option, in signature and docstring.

    The verb gets only the options that were given a value.
    """
    options = {name: (_kind(kind), flag.help) for name, kind, flag in declared(ReadingOptions)}
    keys = ", ".join(name for name, _, _ in declared(CleaningOptions))
    options["preprocessing"] = (
        "dict",
        f"Changes to the cleaning. Its keys are {keys}. {_NO_BASELINE}",
    )
    own = inspect.signature(verb)
    added = [inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=None) for n in options]
    signature = own.replace(parameters=[*list(own.parameters.values())[:-1], *added])

    @wraps(verb)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        signature.bind(*args, **kwargs)
        for name in options:
            if kwargs.get(name) is None:
                kwargs.pop(name, None)
        if cleaning := kwargs.get("preprocessing"):
            if isinstance(cleaning, Preprocessing):  # Its defaults were not given.
                cleaning = cleaning.model_dump(include={*cleaning.model_fields_set, "reference"})
            kwargs["preprocessing"] = _with_both_limits(dict(cleaning))  # type: ignore[call-overload]
        if "epoch_ms" in kwargs:
            kwargs["crop"] = True
        return verb(*args, **kwargs)

    entries = "\n".join(
        f"{name} : {kind}\n{textwrap.indent(textwrap.fill(text, 90), '    ')}"
        for name, (kind, text) in options.items()
    )
    wrapper.__doc__ = inspect.cleandoc(verb.__doc__ or "").replace("**reading", entries)
    wrapper.__signature__ = signature  # type: ignore[attr-defined]
    return wrapper


def _kind(kind: Any) -> str:
    """Describe a type as numpydoc does."""
    if get_origin(kind) is Literal:
        return "{" + ", ".join(map(repr, get_args(kind))) + "}"
    if get_origin(kind) is tuple:
        return "(float, float)" if kind == Window else "str or list of str"
    return " or ".join(map(_kind, get_args(kind))).removesuffix(" or NoneType") or kind.__name__


def _with_both_limits(cleaning: dict[str, Any]) -> dict[str, Any]:
    """The peak-to-peak limit follows the other one, which it would otherwise overrule."""
    if isinstance(limit := cleaning.get("reject_uv"), int | float):
        return {"reject_peak_to_peak_uv": 1.5 * limit} | cleaning
    return cleaning


def paths(value: Paths) -> list[Path]:
    return [Path(value)] if isinstance(value, str | PathLike) else [Path(item) for item in value]


def conditions(target: Names, standard: Names) -> tuple[tuple[str, ...], tuple[str, ...]]:
    if both := set(names(target)) & set(names(standard)):
        raise InputError(f"{min(both)!r} is both a target and a standard. Name it once.")
    return names(target), names(standard)


def epoch_for(component: Component) -> Span:
    """Return the component's epoch or the paper's, widened to hold its windows and their flanks."""
    start, stop = component.window_ms
    wide = component.wide_window_ms or component.window_ms
    first, last = component.epoch_ms or (-100, 1000)
    return min(first, start - 100, wide[0]), max(last, stop + 200, wide[1])


def check_workers(jobs: int | None, time_limit: float | None) -> None:
    if jobs is not None and jobs < 1 and jobs != -1:
        raise InputError(f"--jobs is {jobs}. Give 1 or more, or leave it out to use every core.")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"--time-limit is {time_limit:g}. Give a number of seconds above 0.")
