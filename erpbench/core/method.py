"""The contract between the harness and a method."""

import inspect
import re
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from os import PathLike
from typing import Any, ClassVar, Literal, Self, TypeAlias, TypeVar, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray
from pydantic import create_model

from .component import Component
from .errors import InputError
from .estimate import Estimate
from .settings import Settings
from .template import Template
from .training import Training
from .trials import Subject, Waveform

T = TypeVar("T")
Grid: TypeAlias = Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Sequence[Any]]]
_PARAMETERS = "\n\nParameters\n----------\n"


@dataclass(eq=False)
class SharedWork:
    """Results that several methods need for one subject, and the CPU time that reuse saved."""

    results: dict[Hashable, tuple[Any, float]] = field(default_factory=dict)
    saved_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Context:
    """What every method is told. Only the harness builds one.

    Parameters
    ----------
    component : Component
        What to measure.
    template : Template
        The training subjects' difference wave, smoothed and cut to the component.
    grand_average : Waveform
        The same wave, whole and unfiltered.
    expected_latency_ms : float
        The best guess without looking at the subject.
    rng : numpy.random.Generator
        A seeded generator. Draw from no other, or results will not repeat.
    others : tuple of Context
        The other components that are being measured in the same trials. A method is called once
        for each component, and may ignore the others or model them too.
    cells : str or None
        For a method with ``uses_design``: the column of the target trials' metadata that names
        each trial's cell of the experimental design.
    predictors : tuple of str
        For such a method: numeric columns on which latency and amplitude may depend linearly.
    """

    component: Component
    template: Template
    grand_average: Waveform
    expected_latency_ms: float
    rng: np.random.Generator
    _shared: SharedWork = field(default_factory=SharedWork, repr=False)
    others: tuple["Context", ...] = field(default=(), kw_only=True, repr=False)
    cells: str | None = field(default=None, kw_only=True)
    predictors: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        # The design is that of the trials, so a joint fit finds it in whichever context it looks.
        others = (
            other
            if (other.cells, other.predictors) == (self.cells, self.predictors)
            else replace(other, cells=self.cells, predictors=self.predictors)
            for other in self.others
        )
        object.__setattr__(self, "others", tuple(others))

    def shared(self, key: Hashable, compute: Callable[[], T], *, all_components: bool = False) -> T:
        """Compute something once for this subject, for all methods that ask with the same key.

        Each method is charged the full time.

        Parameters
        ----------
        key : hashable
            Holds every parameter that the result depends on.
        compute : callable
            Takes no argument, and must not draw from ``rng``.
        all_components : bool
            True if the result is the same for this component and for its ``others``.

        Returns
        -------
        object
            What ``compute`` returned.
        """
        work, key = self._shared, (key, None if all_components else self.component)
        if key in work.results:
            work.saved_s += work.results[key][1]
        else:
            start = time.process_time()
            work.results[key] = (compute(), time.process_time() - start)
        return work.results[key][0]


class _Signature:
    """Shows a method's parameters to ``help`` and ``inspect``, as if ``__init__`` listed them."""

    def __get__(self, instance: object, cls: type) -> inspect.Signature:
        empty, keyword = inspect.Parameter.empty, inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature(
            [
                inspect.Parameter(name, keyword, default=empty if f.is_required() else f.default)
                for name, f in parameter_model(cls).model_fields.items()
            ]
        )


class Method:
    """Base class of all methods: set the attributes below and write ``estimate``.

    Every other annotated attribute is a parameter, checked against its annotation and set from
    a scenario or by keyword. Names that start or end with an underscore are left alone: keep
    learned state there. A subclass's docstring gains the entries of the parameters it inherits.

    Parameters
    ----------
    **parameters
        Values for the parameters that the subclass declares.

    Attributes
    ----------
    name : str
        What ``--methods`` calls it. A class without a name of its own is not registered.
    citation, bibtex : str
        Its source, in a line and as BibTeX entries.
    family : str
        The group that it is drawn with.
    latency : {"trial", "subject", None}
        Whether it gives a latency for each trial, one for the subject, or none.
    amplitude : {"peak", "mean", "area", "normalized", None}
        The kind of amplitude it gives. With None, the height of its realigned average stands in.
    landmark : {"peak", "onset", "offset"}
        The point of the waveform that its latency marks.
    baseline : bool
        True if it ignores the data.
    needs_training : bool
        True if ``fit`` must be called.
    needs_trials : bool
        True if a per-subject method cannot work from averages alone.
    uses_design : bool
        True if a per-trial method takes the trials of all conditions at once, and reads
        ``context.cells`` and ``context.predictors``. Other methods get one condition at a time.
    tuning_grid : dict or list of dict
        Values to try for each parameter, in every combination, which offers the method as
        ``NAME_tuned`` too. A value may be a function of the ``Component``.
    data_files : tuple of str
        Files, folders or wildcards beside the method's source that it reads. A change to one
        recomputes the method, and those of a plugin file travel with it to workers.
    plot_color, plot_marker : str
        Its colour and marker in figures, as matplotlib names them. Like ``data_files``, these
        are optional, and are ordinary parameters if the class annotates them.
    """

    name: ClassVar[str]
    citation: ClassVar[str] = ""
    bibtex: ClassVar[str] = ""
    family: ClassVar[str] = "other"
    latency: Literal["trial", "subject"] | None = "trial"
    amplitude: Literal["peak", "mean", "area", "normalized"] | None = None
    landmark: Literal["peak", "onset", "offset"] = "peak"
    baseline: ClassVar[bool] = False
    needs_training: ClassVar[bool] = False
    needs_trials: ClassVar[bool] = False
    uses_design: ClassVar[bool] = False
    tuning_grid: ClassVar[Grid] = ()

    __signature__ = _Signature()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__doc__ and (entries := parameter_entries(cls)):
            before, _, section = inspect.cleandoc(cls.__doc__).partition(_PARAMETERS)
            after = section.partition("\n\n")[2]
            cls.__doc__ = f"{before}{_PARAMETERS}{entries}\n\n{after}".rstrip()

    def __init__(self, **parameters: Any) -> None:
        where = f"method {getattr(self, 'name', type(self).__name__)}"
        vars(self).update(parameter_model(type(self)).parse(parameters, where))

    def __repr__(self) -> str:
        values = ", ".join(f"{key}={value!r}" for key, value in self.parameters().items())
        return f"{type(self).__name__}({values})"

    def __sklearn_clone__(self) -> Self:
        return type(self)(**self.parameters())

    def parameters(self) -> dict[str, Any]:
        """Return every parameter's value.

        Returns
        -------
        dict
            The values by name.
        """
        return {name: getattr(self, name) for name in parameter_model(type(self)).model_fields}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return ``parameters()``, under the name that scikit-learn looks for.

        Parameters
        ----------
        deep : bool
            Part of scikit-learn's interface. Parameters do not nest, so both values give the same.

        Returns
        -------
        dict
            The values by name.
        """
        return self.parameters()

    def fit(self, training: Training, context: Context) -> None:
        """Learn from the training subjects. Called once, before any ``estimate``.

        Parameters
        ----------
        training : Training
            The subjects, and simulations made from them.
        context : Context
            The component and its template.
        """

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        """Measure one subject. Raise ``UnsupportedError`` if such data cannot be measured.

        Parameters
        ----------
        subject : Subject
            The target and standard trials.
        context : Context
            The component and its template.

        Returns
        -------
        Estimate
            What the method found.
        """
        raise NotImplementedError(f"{type(self).__name__} must define estimate(subject, context)")

    def get_state(self) -> Mapping[str, NDArray[Any]] | None:
        """Return what ``fit`` learned, to have it stored and reused.

        Returns
        -------
        dict or None
            Plain arrays by name. With None, nothing is stored.
        """
        return None

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Restore what was learned, in place of ``fit``.

        Parameters
        ----------
        state : dict
            What ``get_state`` returned.
        """
        raise NotImplementedError(f"{type(self).__name__} defines get_state but not set_state")


def parameter_entries(cls: type) -> str:
    """Return what a method's docstring and those of its bases say under "Parameters"."""
    entries = {}
    for base in reversed(cls.__mro__):
        section = (
            inspect.cleandoc(base.__doc__ or "").partition(_PARAMETERS)[2].partition("\n\n")[0]
        )
        for entry in re.finditer(r"^(\w+).*(\n .*)*", section, re.MULTILINE):
            entries[entry[1]] = entry[0]
    return "\n".join(entries.values())


def parameter_model(cls: type) -> type[Settings]:
    """Return the validator for a method's parameters, built from its annotations."""
    return _parameter_model(cls)


@cache
def _parameter_model(cls: type) -> type[Settings]:
    reserved = get_type_hints(Method)
    fields: dict[str, Any] = {
        name: (hint, getattr(cls, name, ...))
        for name, hint in get_type_hints(cls, include_extras=True).items()
        if name not in reserved and name == name.strip("_") and get_origin(hint) is not ClassVar
    }
    return create_model(f"{cls.__name__}Parameters", __base__=Settings, **fields)


def declared(cls: type[Method], name: str) -> Any:
    """Return ``data_files``, ``plot_color`` or ``plot_marker``; None if absent or a parameter."""
    value = None if name in parameter_model(cls).model_fields else getattr(cls, name, None)
    return (value,) if name == "data_files" and isinstance(value, str | PathLike) else value


def _check_look(cls: type[Method]) -> None:
    colour, marker = declared(cls, "plot_color"), declared(cls, "plot_marker")
    if colour is None and marker is None:
        return
    from matplotlib.colors import is_color_like
    from matplotlib.markers import MarkerStyle

    if colour is not None and not (isinstance(colour, str) and is_color_like(colour)):
        raise InputError(
            f'plot_color = {colour!r} is no colour. Give one like "teal" or "#0072B2".'
        )
    markers = [key for key in MarkerStyle.markers if isinstance(key, str) and key.strip()]
    if marker is not None and marker not in markers:
        raise InputError(f"plot_marker = {marker!r} must be one of {' '.join(markers)}.")


def check_declaration(cls: type[Method]) -> None:
    """Raise an InputError if a class cannot serve as a method."""
    if not (isinstance(cls, type) and issubclass(cls, Method)):
        raise InputError(f"{cls!r} is not a subclass of erpbench.Method.")
    name = getattr(cls, "name", None)
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][\w.-]*", name)):
        raise InputError(f"name = {name!r} must be a letter, then letters, digits or underscores.")
    if cls.estimate is Method.estimate:
        raise InputError("it must define estimate(self, subject, context).")
    if cls.fit is not Method.fit and not cls.needs_training:
        raise InputError("it defines fit(), which is never called without needs_training = True.")
    kinds = [parameter.kind for parameter in inspect.signature(cls.__init__).parameters.values()]
    if kinds[1:] != [inspect.Parameter.VAR_KEYWORD]:
        raise InputError(
            f"{name} must take **parameters alone in __init__, or have none. Declare each "
            "setting as an annotated attribute instead, as in `cutoff_hz: float = 5.0`."
        )
    abilities = {
        "latency": ("trial", "subject", None),
        "amplitude": ("peak", "mean", "area", "normalized", None),
        "landmark": ("peak", "onset", "offset"),
    }
    for ability, allowed in abilities.items():
        value = getattr(cls, ability)
        if value not in allowed and not isinstance(value, property):
            raise InputError(f"{ability} = {value!r} must be one of {allowed}.")
    parameter_model(cls)
    _check_look(cls)
