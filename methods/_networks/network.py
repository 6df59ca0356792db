"""What the networks share: their inputs, their training and their stored state.

JAX is slow to import, so the modules that need it are loaded only by ``fit`` and ``estimate``.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat, PositiveInt

from erpbench import (
    Component,
    Context,
    Estimate,
    InputError,
    Method,
    Subject,
    Training,
    Trials,
    UnsupportedError,
)

if TYPE_CHECKING:
    from .descent import Examples
    from .layers import Architecture, Arrays, Singles

Share = Annotated[float, Field(ge=0, lt=1)]
# EEGNet pools 32 samples into one.
SampleCount = Annotated[int, Field(ge=32)]
LEARNED_NOTHING = "the network learned nothing"
# Of a constant's validation error. The best of several epochs gets a little under 1 by luck.
_USEFUL = 0.99


class Network(Method):
    """Regression of a trial's latency on its samples, learned from simulations.

    Parameters
    ----------
    n_trials : int
        How many simulated trials to draw, those for validation included.
    epochs : int
        The most passes over the training trials.
    batch_size : int
        The trials in each update.
    learning_rate : float
        Adam's highest rate.
    dropout : float
        The share of units that are dropped during training.
    n_samples : int
        The component's window is resampled to this length.
    validation_share : float
        The share of training subjects that is held out to choose the best epoch.
    patience : int
        Training stops after this many epochs without a lower validation error.
    """

    family = "network"
    needs_training = True

    n_trials: PositiveInt
    epochs: PositiveInt
    batch_size: PositiveInt
    learning_rate: PositiveFloat
    dropout: Share
    n_samples: SampleCount = 101
    validation_share: Share = 0.15
    patience: PositiveInt = 10

    def _architecture(self) -> "Architecture":
        raise NotImplementedError

    def _arrange(self, trials: Trials) -> NDArray[Any]:
        """Return (trials, inputs, samples)."""
        return trials.data_uv

    def fit(self, training: Training, context: Context) -> None:
        from .descent import Examples

        held_out = validation_names(training.names, self.validation_share, context.rng)
        training.progress(f"simulating {self.n_trials} trials")
        self._channels: tuple[str, ...] = ()
        learn, validate = list[Examples](), list[Examples]()
        for simulated in training.simulate(self.n_trials):
            subject = simulated.subject
            self._channels = self._channels or tuple(sorted(subject.target.channels))
            part = Examples(self._inputs(subject, context.component), simulated.latency_ms)
            (validate if subject.name in held_out else learn).append(part)

        examples = _drain(learn)
        self._unit_uv = float(np.sqrt(np.mean([np.mean(trial**2) for trial in examples.inputs])))
        self._centre_ms = float(examples.targets.mean())
        self._unit_ms = float(np.ptp(context.component.window_ms)) / 4
        validation = self._scaled(_drain(validate)) if validate else None
        self._model, error = self._train(self._scaled(examples), validation, training, context.rng)
        # The targets are centred, so the constant is 0.
        self._useless = validation is not None and error >= _USEFUL * _rms(validation.targets)

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        from .descent import Model, predict

        inputs = self._inputs(subject, context.component) / self._unit_uv
        outputs = predict(self._architecture(), Model(*self._model), inputs).astype(np.float64)
        latency_ms = self._centre_ms + self._unit_ms * outputs
        return Estimate(
            trial_latency_ms=np.clip(latency_ms, *context.component.window_ms),
            flag=LEARNED_NOTHING if self._useless else "",
        )

    def get_state(self) -> Mapping[str, NDArray[Any]]:
        weights, statistics = self._model
        return {
            "channels": np.array(self._channels),
            "scales": np.array([self._unit_uv, self._centre_ms, self._unit_ms]),
            "useless": np.array(self._useless),
            **{f"weights.{name}": values for name, values in weights.items()},
            **{f"statistics.{name}": values for name, values in statistics.items()},
        }

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._channels = tuple(state["channels"].tolist())
        self._unit_uv, self._centre_ms, self._unit_ms = state["scales"].tolist()
        self._useless = bool(state.get("useless", False))
        self._model = _under("weights.", state), _under("statistics.", state)

    def _inputs(self, subject: Subject, component: Component) -> "Singles":
        """Cut the window from each trial, with the component pointing upwards."""
        start_ms, stop_ms = component.window_ms
        sfreq_hz = 1000 * (self.n_samples - 1) / (stop_ms - start_ms)
        trials = subject.effect.resample(sfreq_hz, component.window_ms)
        try:
            trials = trials.pick(self._channels)
        except InputError as error:
            raise UnsupportedError(
                f"subject {subject.name} lacks a channel that the network is trained on: {error}"
            ) from None
        return np.multiply(self._arrange(trials), component.sign, dtype=np.float32, order="C")

    def _scaled(self, examples: "Examples") -> "Examples":
        """Bring inputs and targets to a size of about 1; the inputs in place, to save memory."""
        np.divide(examples.inputs, self._unit_uv, out=examples.inputs)
        targets = (examples.targets - self._centre_ms) / self._unit_ms
        return examples._replace(targets=targets.astype(np.float32))

    def _train(
        self,
        examples: "Examples",
        validation: "Examples | None",
        training: Training,
        rng: np.random.Generator,
    ) -> tuple[tuple["Arrays", "Arrays"], float]:
        """Return the best model and its validation error; without validation, the last model."""
        from .descent import descend, predict

        architecture = self._architecture()
        models = descend(
            architecture,
            examples,
            rng,
            epochs=self.epochs,
            batch_size=self.batch_size,
            learning_rate=self.learning_rate,
            dropout=self.dropout,
        )
        lowest, best_epoch = np.inf, 0
        for epoch, model in enumerate(models, 1):
            if not all(np.isfinite(values).all() for values in model.weights.values()):
                raise FloatingPointError("training diverged. Lower learning_rate.")
            status, error = f"epoch {epoch} of {self.epochs}", np.inf
            if validation is not None:
                error = _rms(predict(architecture, model, validation.inputs) - validation.targets)
                status += f", validation RMSE {self._unit_ms * error:.1f} ms"
            training.progress(status)
            if error <= lowest:
                best, lowest, best_epoch = model, error, epoch
            if epoch - best_epoch >= self.patience:
                break
        return best, lowest


def validation_names(names: tuple[str, ...], share: float, rng: np.random.Generator) -> set[str]:
    """Draw the subjects to hold out: at least one unless ``share`` is 0, and never all."""
    count = min(int(np.ceil(share * len(names))), len(names) - 1)
    return {names[index] for index in rng.permutation(len(names))[:count]}


def _drain(parts: list["Examples"]) -> "Examples":
    """Join the parts and let go of them."""
    from .descent import Examples

    inputs, targets = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    return Examples(inputs, targets)


def _rms(values: "Singles") -> float:
    return float(np.sqrt(np.mean(values**2)))


def _under(prefix: str, state: Mapping[str, NDArray[Any]]) -> "Arrays":
    return {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}
