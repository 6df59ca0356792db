"""A small within-subject experiment, simulated as MNE epochs."""

from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..core.arrays import Floats, named_rng
from ..core.errors import InputError, unknown_name
from ..io import make_info
from ..simulation.added import Streams, Traits, log_normal
from ..simulation.background import Background
from ..simulation.design import Design
from ..simulation.simulator import Simulator
from ..simulation.topography import wave_maps

_EVENT_ID = {"easy": 1, "hard": 2, "standard": 3}
_RT_MS, _RT_CV, _RT_SLOPE = 650.0, 0.15, 0.4
_FREQUENCY_SLOPE, _ITEM_CV = -0.2, 0.1

_COMMON: dict[str, Any] = {"reaction_time": {}, "preprocessing": {"highpass_hz": 0.1}}
_CAP = {"channels": 16, "sfreq_hz": 125}
_VARIES = {
    "latency_weights": [1],
    "jitter_ms": [25, 35],
    "jitter_distribution": "normal",
    "subject_amplitude_cv": 0.2,
    "trial_amplitude_cv": 0.2,
}
_LATE = _VARIES | {"rt_slope": _RT_SLOPE}
_PARADIGMS: dict[str, dict[str, Any]] = {
    "oddball": {
        "component": "p300",
        "signal": _LATE | {"width_ms": [250, 350], "mean_latency_ms": [380, 480]},
        "background": _CAP | {"epoch_ms": [-200, 1000]},
    },
    "sentence": {
        "component": "n400",
        "signal": _VARIES | {"width_ms": [250, 350], "mean_latency_ms": [370, 430]},
        "waves": {
            "p600": _LATE | {"amplitude": 1, "width_ms": [500, 700], "mean_latency_ms": [700, 800]}
        },
        "background": _CAP | {"epoch_ms": [-200, 1400]},
    },
}


def simulate_study(
    paradigm: Literal["oddball", "sentence"] = "oddball",
    *,
    n_subjects: int = 8,
    n_items: int = 60,
    amplitude_uv: float = 8.0,
    delay_ms: float = 40.0,
    seed: int = 0,
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Simulate a small within-subject experiment, to try erpbench without any recordings.

    Every subject sees each item once, half of them in the condition ``easy`` and half in ``hard``.
    As many ``standard`` trials hold only the N1 and P2 that all trials share. The background is the
    benchmark's synthetic EEG, on 16 channels at 125 Hz, with an average reference.

    The late component (P300 or P600) comes ``delay_ms`` later in ``hard`` trials. Within a
    condition, it comes 0.4 ms later for each ms of reaction time. The P300 or N400 shrinks by about
    a fifth for each SD of the item's ``frequency``, and also differs between items at random.

    Parameters
    ----------
    paradigm : {"oddball", "sentence"}
        Whether the ``easy`` and ``hard`` trials hold a P300, or an N400 and a P600 that overlap.
    n_subjects, n_items : int
        The size of the study: up to 200 subjects, and from 4 to 1000 items.
    amplitude_uv : float
        The typical height of each component in a single trial, at its preset's channels.
    delay_ms : float
        The effect of the condition on latency, up to ±150 ms. Reaction times are as much longer.
    seed : int
        The same seed gives the same study.

    Returns
    -------
    study : dict of mne.Epochs
        Each subject's epochs, by name. The metadata has ``item``, ``frequency`` (a z score) and
        ``rt_ms``, which standard trials lack.
    truth : pandas.DataFrame
        The ``latency_ms`` and ``amplitude_uv`` of what was added, for each ``subject``, ``trial``
        (counted from 0) and ``component``, with the trial's ``condition``.

    Examples
    --------
    >>> from erpbench.testing import simulate_study
    >>> study, truth = simulate_study(n_subjects=2)
    >>> list(study), len(study["S001"]["hard"])
    (['S001', 'S002'], 30)
    """
    if paradigm not in _PARADIGMS:
        raise unknown_name("paradigm", paradigm, _PARADIGMS)
    for name, value, low, high in (
        ("n_subjects", n_subjects, 1, 200),
        ("n_items", n_items, 4, 1000),
        ("amplitude_uv", amplitude_uv, 0, 1000),
        ("delay_ms", delay_ms, -150, 150),
    ):
        if not low <= value <= high:
            raise InputError(f"simulate_study: {name} is {value}. Give {low} to {high}.")
    values: dict[str, Any] = _PARADIGMS[paradigm] | {"seed": seed, "subjects": n_subjects}
    values["background"] = values["background"] | {"trials": 2 * n_items}
    design = Design.parse(_COMMON | values, "simulate_study")
    frequency, oddity = named_rng(seed, "items").normal(size=(2, n_items))
    frequency = (frequency - frequency.mean()) / frequency.std(ddof=1)
    gains = log_normal(oddity, _ITEM_CV) * np.exp(_FREQUENCY_SLOPE * frequency)

    simulator, study, truths = Simulator(design), {}, []
    for index, name in enumerate(simulator.names):
        rng = partial(named_rng, seed, "study", name)
        trials = _trials(frequency, index, delay_ms, rng("trials"))
        background = simulator.background(name)
        targets = trials.dropna()
        targets = targets.assign(item_gain=gains[targets["item"].to_numpy(int)])
        added_uv, truth = _components(design, background, targets, amplitude_uv, rng)
        data_uv = background.data_uv.astype(np.float64)
        data_uv[targets.index] += added_uv
        study[name] = _epochs(background, data_uv, trials)
        truths.append(truth)
    return study, pd.concat(truths, ignore_index=True)


def _trials(
    frequency: Floats, index: int, delay_ms: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Return a subject's trials in random order. Subjects take turns at which items are hard."""
    item = np.arange(n := len(frequency))
    hard = (item + index) % 2 == 1
    slowness_ms = _RT_MS * (log_normal(rng.normal(size=n), _RT_CV) - 1)
    targets = pd.DataFrame(
        {
            "condition": np.where(hard, "hard", "easy"),
            "item": pd.array(item, dtype="Int64"),
            "frequency": frequency,
            "rt_ms": _RT_MS + slowness_ms + delay_ms * hard,
            "slowness_ms": slowness_ms,
            "delay_ms": delay_ms * hard,
        }
    )
    trials = targets.reindex(rng.permutation(2 * n)).reset_index(drop=True)
    return trials.fillna({"condition": "standard"})


def _components(
    design: Design, background: Background, targets: pd.DataFrame, amplitude_uv: float, rng: Streams
) -> tuple[Floats, pd.DataFrame]:
    """Return (trials, channels, times) to add to the targets, and the truth about it."""
    added, truths, n = [], [], len(targets)
    for name, wave in design.all_waves.items():
        traits = Traits(wave, background, partial(rng, name))
        delay_ms = targets["delay_ms"].to_numpy() * bool(wave.rt_slope)
        timing = traits.timing(targets["slowness_ms"].to_numpy(), delay_ms)
        latency_ms = timing.latency_ms(traits.latency_rng.normal(size=n))
        item_gain = targets["item_gain"].to_numpy() if name == design.component.name else 1
        own = log_normal(traits.amplitude_rng.normal(size=n), wave.trial_amplitude_cv)
        peak_uv = amplitude_uv * wave.amplitude * traits.gain * item_gain * own

        # Filters and the reference take a little off, so scale what is left to the true height.
        topography, _ = wave_maps(design, wave, background, traits.rng("map"), 0)
        topography = topography / (background.readout(wave.sites or ()) @ topography)
        waves = background.place(traits.shape / traits.shape.max(), latency_ms) * peak_uv[:, None]
        added.append(topography[:, None] * waves[:, None])
        truths.append(
            pd.DataFrame(
                {"subject": background.name, "trial": targets.index, "component": name}
                | {"condition": targets["condition"].to_numpy()}
                | {"latency_ms": latency_ms, "amplitude_uv": peak_uv}
            )
        )
    return np.sum(added, axis=0), pd.concat(truths)


def _epochs(background: Background, data_uv: Floats, trials: pd.DataFrame) -> Any:
    import mne

    n_trials, _, n_times = data_uv.shape
    onsets, codes = n_times * np.arange(1, n_trials + 1), trials["condition"].map(_EVENT_ID)
    return mne.EpochsArray(
        data_uv * 1e-6,
        make_info(background.trials(data_uv)),
        events=np.column_stack([onsets, np.zeros(n_trials), codes]).astype(int),
        tmin=background.times_ms[0] / 1000,
        event_id=_EVENT_ID,
        baseline=(None, 0),
        metadata=trials[["item", "frequency", "rt_ms"]],
        verbose="error",
    )
