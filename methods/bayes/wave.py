"""The component's own wave: one waveform times one scalp map, both learned from the subject."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from erpbench import Floats

from . import priors
from .amplitudes import Amplitudes
from .latencies import Latencies
from .noise import White
from .posterior import Posterior, infer

_ANY_SIZE = 100  # the prior variance along the template's map


@dataclass(frozen=True, eq=False)
class Map:
    """The template's map, and a deviation as large as the trials bear out. Its norm is 1."""

    whole: Floats
    held_out: Floats  # (trials, directions): as the other trials have it

    @classmethod
    def template(cls, white: White) -> "Map":
        topography = white.data.template_map / np.linalg.norm(white.data.template_map)
        return cls(topography, np.tile(topography, (len(white.trials), 1)))

    @classmethod
    def regressed(cls, white: White, first: Floats, second: Floats) -> "Map":
        """Fit to the mean and mean square of the wave's spectrum, both (trials, frequencies)."""
        first, second = (moment * white.precision[:, None] for moment in (first, second))
        template, whiteners = cls.template(white), white.noise.in_space
        n = len(template.whole)
        stacked = whiteners.reshape(-1, n)
        scores = (white.trials * first[..., None]).reshape(len(first), -1) @ stacked
        information = stacked.T @ (stacked * np.repeat(second.sum(axis=0), n)[:, None])
        total = scores.sum(axis=0)

        deviations = np.multiply.outer(np.square(priors.MAP_SDS), np.eye(n) / n)
        choices = _ANY_SIZE * np.outer(template.whole, template.whole) + deviations
        factors = np.eye(n) + choices @ information
        covariances = np.linalg.solve(factors, choices)
        evidence = covariances @ total @ total - np.linalg.slogdet(factors)[1]
        covariance = covariances[evidence.argmax()]
        topography = covariance @ total
        if topography @ template.whole <= 0:  # a deflection the other way is not this component
            return template

        # Each trial is judged under a map from which its own pull has been taken back.
        explained = second @ ((whiteners @ topography)[:, None] @ whiteners)[:, 0]
        held_out = topography - (scores - explained) @ covariance
        size = np.linalg.norm(topography)
        return cls(topography / size, held_out / size)

    def filtered(self, white: White) -> Floats:
        """Return (trials, frequencies): each trial after the spatial filter matched to the map."""
        patterns = np.tensordot(self.held_out, white.noise.in_space, (1, 2))
        return np.einsum("ikd,ikd->ik", patterns, white.trials)

    def gain(self, white: White) -> Floats:
        """Return (frequencies,): the map's squared norm after whitening."""
        return np.sum((white.noise.in_space @ self.whole) ** 2, axis=1)


@dataclass(frozen=True, eq=False)
class Wave:
    """The wave at each latency, scaled so that its norm after whitening is 1."""

    map: Map
    curves: Floats  # (latencies, times)
    heights: Floats  # (latencies,): of the scaled curves
    width: float
    match: Floats  # (trials, latencies): the least-squares amplitudes

    @classmethod
    def fit(
        cls,
        white: White,
        family: tuple[Floats, Floats],
        topography: Map,
        last: Posterior | None = None,
    ) -> tuple["Wave", Posterior]:
        """Average the family of waveforms by their evidence, and infer the trials with that."""
        curves, log_prior = family
        filtered, gain = topography.filtered(white), topography.gain(white)
        spectra, _ = _unit(white, curves, gain)
        matches = np.tensordot(filtered.astype(curves.dtype), spectra, (1, 2))
        amplitudes = last.amplitudes if last else Amplitudes.guess(matches)
        latencies = last.latencies if last else Latencies.guess(white.data)

        log_ratios = amplitudes.log_ratio(matches, white.precision)
        top = log_ratios.max(axis=2)
        ratios = np.exp((log_ratios - top[..., None]).clip(-30))
        log_ratio = top + np.log(np.einsum("iwl,il->iw", ratios, latencies.expected))
        weights = softmax(log_prior + amplitudes.log_mixture(log_ratio).sum(axis=0))

        curve = np.tensordot(weights, curves, 1)
        spectra, heights = _unit(white, curve, gain)
        width = float(weights.reshape(len(priors.WIDTHS), -1).sum(axis=1) @ priors.WIDTHS)
        wave = cls(topography, curve * heights[:, None], heights, width, filtered @ spectra.T)
        return wave, infer(white, wave.match, amplitudes, latencies)

    def courses(self, white: White, posterior: Posterior) -> Floats:
        """Return (trials, times): the wave that each trial is expected to hold."""
        amounts = posterior.amplitudes.given(posterior.match, white.precision)
        return (posterior.held * amounts) @ self.curves

    def remapped(self, white: White, posterior: Posterior) -> Map:
        """Return the map that fits the trials best, given their posteriors."""
        return Map.regressed(white, *self._moments(white, posterior))

    def heights_uv(self, white: White, posterior: Posterior) -> Floats:
        """Return (latencies,): the peak at the measurement channel, for an amplitude of 1.

        It is regressed on that channel alone. Read off the map, it would be too small by as much
        as the map is wrong.
        """
        first, second = self._moments(white, posterior)
        score = white.precision @ np.sum(first * np.sum(white.trials * white.channel, 2), axis=1)
        information = white.precision @ second @ np.sum(white.channel**2, axis=1)
        return self.heights * score / information

    def _moments(self, white: White, posterior: Posterior) -> tuple[Floats, Floats]:
        """Return the mean and mean square of the wave's spectrum, both (trials, frequencies)."""
        amounts = posterior.amplitudes.given(posterior.match, white.precision)
        spectra, first = white.spectra(self.curves), posterior.held * amounts
        return first @ spectra, (first * amounts) @ spectra**2


def _unit(white: White, curves: Floats, gain: Floats) -> tuple[Floats, Floats]:
    """Return the spectra of (..., times), each scaled to a white norm of 1, and the scales."""
    spectra = np.tensordot(curves, white.noise.in_time.astype(curves.dtype), (-1, 1))
    norms = np.sqrt(spectra**2 @ gain.astype(curves.dtype))
    scales = 1 / np.maximum(norms, 1e-3 * norms.max())  # a narrow wave can fall between samples
    return spectra * scales[..., None], scales
