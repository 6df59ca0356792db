"""Peaks between samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats


def find_peak(curves: Floats, times_ms: Floats) -> tuple[Floats, Floats, NDArray[Any]]:
    """Find the maximum along the last axis. Negate the curves to find a minimum.

    Parameters
    ----------
    curves : array, shape (..., times)
        The curves to search.
    times_ms : array, shape (times,)
        Their times, in even steps.

    Returns
    -------
    latency_ms : array
        The vertex of the parabola through the highest sample and its neighbours. NaN for a
        curve that is flat or not finite.
    height : array
        The highest sample.
    flag : array of str
        Empty, ``"window edge"`` for a maximum on the first or last sample, or ``"no peak"``.
    """
    last = curves.shape[-1] - 1
    best = curves.argmax(axis=-1)
    around = np.clip(best[..., None] + [-1, 0, 1], 0, last)
    before, height, after = np.moveaxis(np.take_along_axis(curves, around, axis=-1), -1, 0)
    on_edge = (best == 0) | (best == last)
    with np.errstate(divide="ignore", invalid="ignore"):
        offset = np.where(on_edge, 0.0, (before - after) / (2 * (before - 2 * height + after)))
        missing = ~(np.isfinite(curves).all(axis=-1) & (np.ptp(curves, axis=-1) > 0))
    latency_ms = times_ms[best] + offset * (times_ms[1] - times_ms[0])
    flag = np.where(missing, "no peak", np.where(on_edge, "window edge", ""))
    return np.where(missing, np.nan, latency_ms), np.where(missing, np.nan, height), flag
