"""Multichannel subsequence dynamic time warping."""

from typing import Annotated, Any

import numba
import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from erpbench import (
    Component,
    Context,
    Estimate,
    Floats,
    Subject,
    Template,
    Trials,
    UnsupportedError,
)

from ._matching import Iterative, Matching, cutoffs
from ._sources import DEPUYDT

# Trials are warped eight at a time: one vector wide, with costs that stay in the cache.
_LANES = 8
_TOP_MS = 10.0
# A path has collapsed if it fits the whole template into less than this share of its length.
_COLLAPSED = 1 / 3


class DynamicTimeWarping(Matching):
    """Time that the template's peak is matched to when the template is warped onto a trial.

    Parameters
    ----------
    zscore : bool
        Centre each trial and the template, and scale them to the same variance.
    max_slope : int or None
        Time may run at most this many times faster or slower than in the template.
    """

    name = "dtw"
    citation = "Depuydt et al. (2023), M4"
    bibtex = DEPUYDT
    family = "warping"
    tuning_grid = (
        {
            "channels": ["measurement"],
            "lowpass_hz": cutoffs(3, 5),
            "zscore": [True],
            "max_slope": [None, 2],
        },
        {"channels": ["all"], "lowpass_hz": cutoffs(5), "zscore": [True], "max_slope": [2]},
    )

    zscore: bool = False
    max_slope: Annotated[int, Field(ge=2, le=8)] | None = None

    def warper(self, trials: Trials, component: Component) -> "Warper":
        return Warper(
            trials.crop(component.window_ms), component.time_scale, self.zscore, self.max_slope
        )

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        trials, template, component = self.prepare(subject.effect, context)
        return self.warper(trials, component).locate(template)


class IterativeWarping(DynamicTimeWarping, Iterative):
    """Dynamic time warping with a template that is adapted to the subject."""

    name = "dtw_iter"
    citation = "Depuydt et al. (2023), M7"

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        trials, template, component = self.prepare(subject.effect, context)
        return self.iterate(self.warper(trials, component).locate, trials, template, component)


class Warper:
    """Trials laid out for warping any number of templates onto them."""

    def __init__(
        self,
        trials: Trials,
        time_scale: float = 1.0,
        zscore: bool = False,
        max_slope: int | None = None,
    ) -> None:
        self.trials, self._top_ms = trials, _TOP_MS * time_scale
        self._zscore, self._max_slope = zscore, max_slope
        data = _zscored(trials.data_uv) if zscore else trials.data_uv
        n_trials, n_channels, n_times = data.shape
        # |t − x|² = (−2t, 1, |t|²)·(x, |x|², 1), so one matrix product gives all costs.
        rows = np.ones((-(-n_trials // _LANES) * _LANES, n_channels + 2, n_times))
        rows[:n_trials, :-2] = data
        rows[:n_trials, -2] = np.einsum("nct,nct->nt", data, data)
        blocks = rows.reshape(-1, _LANES, n_channels + 2, n_times).transpose(0, 2, 3, 1)
        self._blocks = np.ascontiguousarray(blocks).reshape(len(blocks), n_channels + 2, -1)

    def paths(self, template: Floats) -> NDArray[Any]:
        """Return (trials, m, 2): the first and last sample matched to each template sample."""
        m, slope = template.shape[1], self._max_slope
        if slope and m > slope * len(self.trials.times_ms):
            raise UnsupportedError(
                f"with max_slope = {slope} the template does not fit into the window. "
                "Raise max_slope, or shorten the template's window."
            )
        template = _zscored(template) if self._zscore else template
        left = np.column_stack([-2 * template.T, np.ones(m), (template**2).sum(axis=0)])
        costs = np.empty((m, self._blocks.shape[-1]))
        paths = np.empty((len(self._blocks), _LANES, m, 2), dtype=np.int64)
        for block, block_paths in zip(self._blocks, paths, strict=True):
            np.matmul(left, block, out=costs)
            if slope:
                _constrained(costs.reshape(m, -1, _LANES), slope, block_paths)
            else:
                _accumulate(costs)
                _trace(costs.reshape(m, -1, _LANES), block_paths)
        return paths.reshape(-1, m, 2)[: len(self.trials)]

    def locate(self, template: Template) -> Estimate:
        """Return the middle of the samples that the template's peak is matched to."""
        # A trial taller than the template has its whole top matched to one template sample, which
        # need not be the very peak. Its neighbours are matched to the flanks.
        distance_ms = np.abs(template.times_ms - template.peak_ms)
        top = np.flatnonzero(distance_ms <= max(self._top_ms, distance_ms.min()))
        paths = self.paths(template.data_uv)
        matched = np.column_stack([paths[:, top[0], 0], paths[:, top[-1], 1]])
        flat = ~np.ptp(self.trials.data_uv, axis=-1).any(axis=-1)
        on_edge = (matched[:, 1] == 0) | (matched[:, 0] == len(self.trials.times_ms) - 1)
        collapsed = paths[:, -1, 1] - paths[:, 0, 0] + 1 < _COLLAPSED * paths.shape[1]
        return Estimate(
            flag="most paths collapsed" if collapsed.mean() > 0.5 else "",
            trial_latency_ms=np.where(flat, np.nan, self.trials.times_ms[matched].mean(axis=1)),
            trial_flags=np.select(
                [flat, on_edge, collapsed], ["flat signal", "window edge", "path collapsed"], ""
            ),
        )


def _zscored(data: Floats) -> Floats:
    """Centre each channel, and scale all channels together so that the map is kept."""
    centred = data - data.mean(axis=-1, keepdims=True)
    sd = centred.std(axis=(-2, -1), keepdims=True)
    return centred / np.where(sd > 0, sd, 1)


@numba.njit(cache=True, fastmath={"nnan", "nsz"})  # type: ignore[untyped-decorator]
def _accumulate(costs: Floats) -> None:
    """Turn (m, times × lanes) costs into cumulative ones. A path may start at any time."""
    width = costs.shape[1]
    entry = np.empty(width)
    for i in range(1, len(costs)):
        above, later = costs[i - 1], costs[i - 1, _LANES:]
        row, shifted = costs[i], costs[i, _LANES:]
        for k in range(width - _LANES):
            entry[k] = min(above[k], later[k])
        for k in range(_LANES):
            row[k] += above[k]
        for k in range(width - _LANES):
            shifted[k] += min(entry[k], row[k])


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _trace(total: Floats, paths: NDArray[Any]) -> None:
    """Walk back from the cheapest end. Ties go to the diagonal, then to the template's step."""
    for lane in range(_LANES):
        i = len(total) - 1
        j = np.argmin(total[i, :, lane])
        paths[lane, i] = j
        while i > 0:
            up = total[i - 1, j, lane]
            diagonal = total[i - 1, j - 1, lane] if j else np.inf
            left = total[i, j - 1, lane] if j else np.inf
            if left < min(diagonal, up):
                j -= 1
            else:
                i, j = i - 1, j - 1 if diagonal <= up else j
                paths[lane, i, 1] = j
            paths[lane, i, 0] = j


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _constrained(costs: Floats, slope: int, paths: NDArray[Any]) -> None:
    """Find the cheapest paths through (m, times, lanes) costs, under Itakura's constraint.

    Each template sample is matched to one time, so no path gains by being short. Up to ``slope``
    samples in a row share a time, and the next lies at most ``slope`` times later.
    """
    m, n, _ = costs.shape
    flat, width = costs.reshape(m, -1), n * _LANES
    # total[i, j]: the cheapest path that leaves time j after sample i.
    # entry[i, j]: the cheapest that arrives at time j with sample i, before its cost.
    total, entry = np.full((m, width), np.inf), np.full((m + 1, width), np.inf)
    entry[0] = 0
    run = np.empty(width)
    for i in range(m):
        row = total[i]
        run[:] = 0
        for start in range(i, max(i - slope, -1), -1):
            cost, before = flat[start], entry[start]
            for k in range(width):
                run[k] += cost[k]
                row[k] = min(row[k], before[k] + run[k])
        for step in range(1, min(slope + 1, n)):
            later = entry[i + 1, step * _LANES :]
            for k in range(len(later)):
                later[k] = min(later[k], row[k])

    for lane in range(_LANES):
        i, j = m - 1, int(np.argmin(total[m - 1, lane::_LANES]))
        while True:
            k, start = j * _LANES + lane, i
            cost_of_run = flat[i, k]
            while start > 0 and entry[start, k] + cost_of_run != total[i, k]:
                start -= 1
                cost_of_run += flat[start, k]
            paths[lane, start : i + 1] = j
            if start == 0:
                break
            i, j = start - 1, j - 1
            while j > 0 and total[i, j * _LANES + lane] != entry[start, k]:
                j -= 1
