"""``NAME_tuned``: any method, with the settings from its grid that suit the training subjects."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from typing import Annotated, Any, ClassVar, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from pydantic_core import to_jsonable_python

from ..core.arrays import Floats, named_rng
from ..core.component import Component
from ..core.errors import InputError, UnsupportedError, unknown_name
from ..core.estimate import Estimate
from ..core.method import Context, Method, SharedWork, parameter_entries, parameter_model
from ..core.training import Simulated, Training
from ..core.trials import Subject
from .apply import Screened, apply_method

SUFFIX = "_tuned"
TUNE = "tune"  # the value of a parameter that is left to the tuning
_ROUNDS = 3
_SUBJECTS_PER_ROUND = 2
_ABILITIES = ("latency", "amplitude", "landmark")
_CHOSEN, _OWN = "chosen", "own."
_DOC = """`{name}` with the settings that do best on simulations from the training subjects.

Parameters
----------
tuning_trials : int
    About how many simulated trials the settings are compared on.
{parameters}

Notes
-----
A parameter that is "tune" is chosen from the grid. Give it a value to hold it fixed.
"""


class Tuned(Method):
    """Base of the classes that ``tuned`` makes. After ``fit``, ``chosen_`` holds the settings."""

    plain: ClassVar[type[Method]]
    needs_training = True

    tuning_trials: Annotated[int, Field(ge=30)] = 600

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self._fixed = {
            name: getattr(self, name)
            for name in parameter_model(self.plain).model_fields
            if not (name in _tunable(self.plain) and getattr(self, name) == TUNE)
        }
        method = self.plain(**self._fixed)
        vars(self).update({name: getattr(method, name) for name in (*self._fixed, *_ABILITIES)})

    def fit(self, training: Training, context: Context) -> None:
        candidates = self._candidates(context.component)
        # A simulation has no design, and need not hold the other components.
        alone = replace(context, others=(), cells=None, predictors=())
        scored = training
        if self.plain.needs_training:
            learning, scored = _split(training)
            seed = int(context.rng.integers(2**32))
            for method in candidates:
                method.fit(learning, replace(alone, rng=named_rng(seed)))
        training.progress(f"comparing {len(candidates)} settings")
        best = _race(candidates, scored, alone, self.tuning_trials)
        self._adopt(best.parameters())
        if self.plain.needs_training:
            self._method.fit(training, context)

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        return self._method.estimate(subject, context)

    def get_state(self) -> Mapping[str, NDArray[Any]] | None:
        own = self._method.get_state() if self.plain.needs_training else {}
        if own is None:
            return None
        return {_CHOSEN: np.array(json.dumps(self.chosen_))} | {_OWN + k: own[k] for k in own}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._adopt(json.loads(state[_CHOSEN].item()))
        if self.plain.needs_training:
            self._method.set_state({k.removeprefix(_OWN): state[k] for k in state if k != _CHOSEN})

    def _adopt(self, values: Mapping[str, Any]) -> None:
        free = {name: value for name, value in values.items() if name not in self._fixed}
        self.chosen_: dict[str, Any] = to_jsonable_python(free)
        self._method = self.plain(**free, **self._fixed)

    def _candidates(self, component: Component) -> list[Method]:
        """List the method's defaults, and then each other point of its grid."""
        points: list[dict[str, Any]] = [{}]
        for grid in _grids(self.plain):
            for values in product(*grid.values()):
                scaled = (value(component) if callable(value) else value for value in values)
                points.append(dict(zip(grid, scaled, strict=True)))
        methods = (self.plain(**point | self._fixed) for point in points)
        return list({repr(method): method for method in methods}.values())


def tuned(plain: type[Method]) -> type[Tuned]:
    """Return the class ``NAME_tuned`` of a method that declares a ``tuning_grid``."""
    return _tuned(cast(type, plain))


@cache
def _tuned(plain: type[Method]) -> type[Tuned]:
    fields, tunable = parameter_model(plain).model_fields, _tunable(plain)
    if not tunable:
        raise InputError(f"method {plain.name} declares no tuning_grid, so it cannot be tuned.")
    for name in tunable:
        if name not in fields:
            raise unknown_name("parameter", name, fields, f"the tuning_grid of {plain.name}")
    inherited = ("citation", "bibtex", "family", "baseline", "needs_trials", "uses_design")
    abilities = (a for a in _ABILITIES if not isinstance(getattr(plain, a), property))
    attributes = {
        **{name: getattr(plain, name) for name in (*inherited, *abilities)},
        **{name: known.default for name, known in fields.items() if not known.is_required()},
        **dict.fromkeys(tunable, TUNE),
        # A method that gives one value for a subject needs many more trials for as many values.
        **({"tuning_trials": 6000} if plain.latency == "subject" else {}),
        "name": plain.name + SUFFIX,
        "plain": plain,
        "__doc__": _DOC.format(name=plain.name, parameters=parameter_entries(plain)),
        "__annotations__": dict.fromkeys(fields, Any),  # the plain method checks the values
    }
    return type(f"Tuned{plain.__name__}", (Tuned,), attributes)


def trains_a_model(method: Method) -> bool:
    """Say whether fitting a method does more than choose its settings."""
    return (method.plain if isinstance(method, Tuned) else method).needs_training


def chosen_settings(method: Method) -> str:
    """Say what the tuning chose, as in ``centre = True, crop = False``. Empty if not tuned."""
    chosen = method.chosen_ if isinstance(method, Tuned) else {}
    return ", ".join(f"{name} = {value!r}" for name, value in chosen.items())


def _grids(plain: type[Method]) -> list[Mapping[str, Any]]:
    declared = plain.tuning_grid
    grids: list[Any] = list(declared) if isinstance(declared, list | tuple) else [declared]
    for grid in grids:
        lists = isinstance(grid, Mapping) and all(
            isinstance(values, list | tuple | range | np.ndarray) and len(values)
            for values in grid.values()
        )
        if not lists:
            raise InputError(
                f"the tuning_grid of {plain.name} must give a list of values for each parameter, "
                "as in {'cutoff_hz': [3, 5]}."
            )
    return grids


def _tunable(plain: type[Method]) -> list[str]:
    return list(dict.fromkeys(name for grid in _grids(plain) for name in grid))


@dataclass(eq=False)
class _Entrant:
    """A candidate, with its estimates so far and their true values."""

    method: Method
    pairs: list[Floats] = field(default_factory=list)

    def measure(self, simulated: Simulated, screened: Screened, context: Context) -> None:
        estimate, _ = apply_method(self.method, screened, context)
        if self.method.latency:
            each, one, true = estimate.trial_latency_ms, estimate.latency_ms, simulated.latency_ms
        else:
            each, one = estimate.trial_amplitude_uv, estimate.amplitude
            true = simulated.amplitude_uv
        if each is None:
            each, true = np.array([one]), true.mean(keepdims=True)
        self.pairs.append(np.array([each, true]))

    def score(self) -> float:
        """Correlate with the truth: unlike an error in ms, this gains nothing from shrinkage.

        A missing estimate counts as the mean of the others, so skipping hard trials costs.
        """
        found, true = np.hstack(self.pairs)
        known = np.isfinite(found)
        if not (known.any() and np.ptp(found[known]) and np.ptp(true)):
            return 0.0
        return float(np.corrcoef(np.where(known, found, found[known].mean()), true)[0, 1])


def _race(candidates: list[Method], training: Training, context: Context, n_trials: int) -> Method:
    """Find the best by successive halving: after each round, the worse half drops out."""
    entrants = [_Entrant(method) for method in candidates]
    finished = trials = subjects = 0
    for simulated in training.simulate(n_trials):
        screened = Screened(simulated.subject, context.component.channels)
        shared, seed = SharedWork(), int(context.rng.integers(2**32))
        for entrant in list(entrants):
            try:
                own = replace(context, rng=named_rng(seed), _shared=shared)
                entrant.measure(simulated, screened, own)
            except UnsupportedError:
                entrants.remove(entrant)
                if not entrants:
                    raise
        trials, subjects = trials + len(simulated.latency_ms), subjects + 1
        if min(trials * _ROUNDS / n_trials, subjects / _SUBJECTS_PER_ROUND) >= finished + 1:
            finished += 1
            ranked = sorted(entrants, key=lambda entrant: -entrant.score())
            entrants = ranked[: -(-len(ranked) // 2)]
        if finished == _ROUNDS or len(entrants) == 1:
            break
    return max(entrants, key=_Entrant.score).method


@dataclass(frozen=True)
class _Part:
    """Some of the training subjects."""

    whole: Training
    names: tuple[str, ...]

    def subjects(self) -> Iterator[Subject]:
        return (subject for subject in self.whole.subjects() if subject.name in self.names)

    def simulate(self, n_trials: int) -> Iterator[Simulated]:
        every = self.whole.simulate(n_trials * len(self.whole.names) // len(self.names))
        return (simulated for simulated in every if simulated.subject.name in self.names)

    def progress(self, message: str) -> None:
        self.whole.progress(message)


def _split(training: Training) -> tuple[Training, Training]:
    """Hold out every third subject, so that no candidate is scored on one it learned from."""
    names = training.names
    if len(names) < 2:
        raise UnsupportedError("tuning a method that learns needs at least 2 training subjects")
    held_out = names[::3]
    return _Part(training, tuple(n for n in names if n not in held_out)), _Part(training, held_out)
