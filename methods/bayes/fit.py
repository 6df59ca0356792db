"""The order in which the parts of the model are fitted."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from erpbench import Floats

from . import priors, rest
from .data import Data
from .noise import White
from .posterior import Posterior, infer
from .wave import Map, Wave


@dataclass(frozen=True, eq=False)
class Fit:
    """One component of one subject."""

    white: White
    wave: Wave
    posterior: Posterior

    def expected(self, data: Data) -> Floats:
        """Return the wave that each trial is expected to hold."""
        return self.placed(self.wave.courses(self.white, self.posterior), data)

    def placed(self, courses: Floats, data: Data) -> Floats:
        """Give (trials, times) the wave's map, in the directions and at the times of these data."""
        own = self.white.data
        moved = np.array([np.interp(data.ms(data.times), own.ms(own.times), c) for c in courses])
        return (data.space @ (self.wave.map.whole @ own.space))[:, None] * moved[:, None]


def fit(components: list[Data], rounds: int) -> list[Fit]:
    """Fit the named components in turn, each to what the others leave of the trials."""
    fits: dict[int, Fit] = {}
    if len(components) > 1:
        for k, data in enumerate(components):
            fits[k] = _first(_without(data, fits.values()))
    for k, data in enumerate(components):
        fits.pop(k, None)
        fits[k] = _refined(_without(data, fits.values()), rounds)
    return list(fits.values())


def _without(data: Data, others: Iterable[Fit]) -> Data:
    return replace(data, target=data.target - sum(other.expected(data) for other in others))


def _first(data: Data) -> Fit:
    white = _whitened(data, 0.0)
    return Fit(white, *Wave.fit(white, priors.waveforms(data.times), Map.template(white)))


def _refined(data: Data, rounds: int) -> Fit:
    """Fit the wave, learn the noise again without it, refit, and then add the rest of the ERP."""
    last, family = _first(data), priors.waveforms(data.times)
    for step in range(1, 2 * rounds):
        white = _whitened(data, last.expected(data)) if step == rounds else last.white
        topography = last.wave.remapped(last.white, last.posterior)
        last = Fit(white, *Wave.fit(white, family, topography, last.posterior))
    return replace(last, posterior=_with_rest(last.white, last.wave, last.posterior, rounds + 1))


def _whitened(data: Data, explained: Floats | float) -> White:
    target = data.target - rest.response_locked(data, explained)
    return White.of(replace(data, target=target), explained)


def _with_rest(white: White, wave: Wave, posterior: Posterior, rounds: int) -> Posterior:
    delay = rest.delays(white.data.times, priors.SHIFTS)
    shift = np.tile(np.isclose(priors.SHIFTS, 0), (len(white.trials), 1)).astype(float)
    for _ in range(rounds):
        learned = rest.learn(white, wave, posterior, shift, delay)
        posterior = infer(white, wave.match, posterior.amplitudes, posterior.latencies, learned)
        shift = posterior.shift
    return posterior
