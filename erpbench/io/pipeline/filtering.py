"""Filters and the average reference, and a high-pass that spares what is measured."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, Span
from ...core.component import Component
from ...core.preprocessing import History, Preprocessing
from ..options import ReadOptions
from ..stored import Stored
from .baseline import choose_baseline
from .channels import is_average_referenced
from .selection import delay_samples

_SPELT = {"highpass": "high-pass", "lowpass": "low-pass", "notch": "notch"}
_USUAL_HIGHPASS_HZ = (0.3, 0.1, 0.05, 0.02, 0.01)
_MOST_LOSS = 0.05


def filtered(
    stored: Stored, stretches: Iterable[Floats], settings: Preprocessing, options: ReadOptions
) -> tuple[Stored, History]:
    """Filter and re-reference in place. ``stretches`` are views of the data, channels first."""
    from scipy.signal import sosfiltfilt

    data, sfreq_hz, notes = stored.data, stored.sfreq_hz, []
    filters = tuple(step for step in settings.filters if step.hz < sfreq_hz / 2)
    steps = [f"{_SPELT[step.kind]} filtered at {step.hz:g} Hz" for step in filters]
    if filters and data.size:
        sos = np.vstack([step.sos(sfreq_hz) for step in filters])
        for stretch in stretches:
            padding = min(stretch.shape[-1] - 1, round(3 * sfreq_hz))
            if padding > 0:
                for channel in stretch:
                    channel[:] = sosfiltfilt(sos, channel, padtype="even", padlen=padding)
    for step in settings.for_epochs().filters:  # those that the user gave
        if step not in filters:
            notes.append(
                f"no {_SPELT[step.kind]} filter at {step.hz:g} Hz: the rate is only {sfreq_hz:g} Hz"
            )
        elif step.kind == "highpass" and not stored.continuous:
            notes.append("a high-pass filter distorts short epochs more than continuous data")
    if stored.continuous and stored.line_hz and settings.notch_hz not in (0, stored.line_hz):
        notes.append(
            f"the mains are at {stored.line_hz:g} Hz, the notch at {settings.notch_hz:g} Hz"
        )
    for window_ms in options.spared_ms:
        if (loss := highpass_loss(settings.highpass_hz, window_ms, options)) > _MOST_LOSS:
            notes.append(
                f"the high-pass at {settings.highpass_hz:g} Hz takes about {loss:.0%} off the mean "
                f"amplitude of a wave from {window_ms[0]:g} to {window_ms[1]:g} ms"
            )

    scalp = [row for row, name in enumerate(stored.channels) if name not in stored.apart]
    averaged = settings.reference == "average" and len(scalp) > 1
    if averaged:
        rows = scalp if stored.apart else slice(None)
        data[..., rows, :] -= data[..., rows, :].mean(axis=-2, keepdims=True)
        steps.append("re-referenced to the average")
    elif names := settings.reference_channels:
        site = f"the mean of {' and '.join(names)}" if len(names) > 1 else names[0]
        steps.append(f"re-referenced to {site}")
    if options.trigger_delay_ms:
        delay_ms = delay_samples(stored, options) * stored.step_ms
        steps.append(f"corrected for a trigger delay of {delay_ms:.3g} ms")
    history = History(
        (*stored.filters, *filters), sfreq_hz, averaged or is_average_referenced(data)
    )
    return replace(stored.noting(*notes), steps=tuple(steps)), history


def with_gentle_highpass(options: ReadOptions, components: Sequence[Component] = ()) -> ReadOptions:
    """Make the default high-pass the highest usual one that spares these components.

    A wave may be twice as wide as its window. Without components, it may fill the later half of
    the epoch.
    """
    start, stop = options.epoch_ms
    windows_ms = [one.window_ms for one in components] or [((start + stop) / 2, stop)]
    options = options.model_copy(update={"components": tuple(components), "spared_ms": windows_ms})
    settings = options.preprocessing
    if "highpass_hz" in settings.model_fields_set:
        return options
    for hz in _USUAL_HIGHPASS_HZ:
        if all(highpass_loss(hz, one, options, width=2) <= _MOST_LOSS for one in windows_ms):
            break
    # It still counts as not given, so that epochs stay unfiltered.
    values = dict(settings) | {"highpass_hz": hz}
    gentle = Preprocessing.model_construct(settings.model_fields_set, **values)
    return options.model_copy(update={"preprocessing": gentle})


def highpass_loss(hz: float, window_ms: Span, options: ReadOptions, width: float = 1) -> float:
    """Return the share of a half-sine's mean in the window that a high-pass takes away.

    The wave is ``width`` times as wide as the window. Run both ways, the filter subtracts the
    signal smoothed with ``exp(-2π hz |t|)``, and the baseline gives some of that back.
    """
    baseline_ms, _ = choose_baseline(options, ())
    phase = np.linspace(-0.5, 0.5, 201)
    times_ms = np.mean(window_ms) + phase * width * np.ptp(window_ms)
    wave, per_ms = np.cos(np.pi * phase), 2 * np.pi * hz / 1000

    def taken(span_ms: Span) -> float:
        lags_ms = np.abs(np.linspace(*span_ms, 51)[:, None] - times_ms)
        return float(np.trapezoid(wave * per_ms / 2 * np.exp(-per_ms * lags_ms), times_ms).mean())

    lost = taken(window_ms) - (taken(baseline_ms) if baseline_ms else 0)
    return abs(lost) / float(wave[np.abs(phase) * width <= 0.5].mean())
