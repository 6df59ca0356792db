"""Backgrounds from recorded EEG, and a signal that resembles a recorded effect."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ..core.channels import channel_indices, channel_key
from ..core.component import Component
from ..core.errors import InputError
from ..core.preprocessing import History
from ..core.template import make_template
from ..core.trials import Trials, Waveform
from .background import Background
from .design import CAP, Design

Recorded: TypeAlias = Mapping[str, Background]
MIN_TRIALS = 8


def recorded_background(name: str, trials: Trials, history: History) -> Background:
    """Use trials that hold no component, such as rest or standard trials, as a background."""
    data = np.ascontiguousarray(trials.data_uv, dtype=np.float32)
    return Background(name, data, trials.times_ms, trials.channels, trials.positions, history)


def select(background: Background, design: Design) -> Background:
    """Keep the channels and trials that the design asks for, under its reference."""
    wanted = design.background.channels
    if isinstance(wanted, int):
        if wanted > len(background.channels):
            raise InputError(
                f"background.channels = {wanted}, but the recordings share only "
                f"{len(background.channels)} channels. Ask for fewer."
            )
        rank = list(map(channel_key, (*design.component.channels, *CAP, *background.channels)))
        ordered = sorted(background.channels, key=lambda name: rank.index(channel_key(name)))
        wanted = tuple(ordered[:wanted])
    trials = design.background.trials
    if trials and trials > len(background.data_uv):
        raise InputError(
            f"background.trials = {trials}, but {background.name} has only "
            f"{len(background.data_uv)} usable trials. Ask for fewer."
        )
    return _selected(background, wanted, trials, design.preprocessing.reference == "average")


@lru_cache(maxsize=32)
def _selected(
    background: Background, channels: tuple[str, ...] | None, trials: int | None, average: bool
) -> Background:
    history = background.history
    if channels is None and trials is None and (history.average_reference or not average):
        return background
    picks = channel_indices(background.channels, channels or background.channels, background.name)
    data = background.data_uv[:trials, picks]
    average = average and len(picks) > 1
    if average:
        data = data - data.mean(axis=1, keepdims=True)
    whole = len(picks) == len(background.channels)
    return replace(
        background,
        data_uv=np.ascontiguousarray(data),
        channels=tuple(background.channels[index] for index in picks),
        positions=background.positions[picks],
        history=replace(
            history, average_reference=average or (whole and history.average_reference)
        ),
    )


def fit_design(design: Design, effect: Waveform, backgrounds: Sequence[Background]) -> Design:
    """Take topography, timing and reference SNR from a grand-average difference wave."""
    component = design.component
    template = make_template(effect, component)
    wave = component.sign * template.at(component.channels)
    peak = int(wave.argmax())
    if wave[peak] <= 0:
        raise InputError(
            f"the grand average never goes {component.polarity} at {', '.join(component.channels)} "
            f"from {template.times_ms[0]:g} to {template.times_ms[-1]:g} ms, so there is no "
            "component to imitate. Check the conditions, the component and the window."
        )
    weights = np.interp(np.linspace(*design.mean_latency_ms, 21), template.times_ms, wave).clip(0)
    topography = template.data_uv[:, peak] / (component.sign * wave[peak])
    signal = design.signal.model_copy(
        update={
            "latency_weights": tuple((weights / wave[peak]).tolist()) if weights.any() else (1.0,),
            "topography": dict(zip(template.channels, topography.tolist(), strict=True)),
        }
    )
    snr_db = _snr_db(effect, backgrounds, component)
    return design.model_copy(update={"signal": signal, "reference_snr_db": snr_db})


def _snr_db(effect: Waveform, backgrounds: Sequence[Background], component: Component) -> float:
    peak = np.max(component.sign * effect.crop(component.window_ms).at(component.channels))
    power = np.mean([background.power_uv2(component.channels) for background in backgrounds])
    return float(10 * np.log10(peak**2 / power))
