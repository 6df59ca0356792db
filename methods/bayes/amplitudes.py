"""How the wave's amplitude is spread over trials, in SDs of the noise after a matched filter."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from erpbench import Floats

from . import priors
from .noise import White

_MIN_STRENGTH = 1.5  # a weaker wave leaves every trial at its prior, and the fit would stall
_FACTORS = 1.15 ** np.arange(-2.0, 4)  # means to try, relative to the last


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """A Gaussian for the trials that hold the wave, and their share."""

    mean: Floats  # (trials,): what the design leads one to expect
    variance: float
    share: float

    @classmethod
    def guess(cls, match: Floats) -> "Amplitudes":
        """Start from each trial's best match, less what picking the best adds."""
        best = match.reshape(len(match), -1).max(axis=1)
        mean = max(float(np.median(best)) - 0.5, _MIN_STRENGTH)
        return cls(np.full(len(match), mean), (priors.SPREAD * mean) ** 2, 0.9)

    def log_ratio(self, match: Floats, precision: Floats) -> Floats:
        """Return the log likelihood ratio of wave to no wave, with the amplitude integrated out."""
        by_trial = (-1,) + (1,) * (match.ndim - 1)
        mean = self.mean.reshape(by_trial).astype(match.dtype)
        noise = 1 / precision.reshape(by_trial).astype(match.dtype)
        total = self.variance + noise
        return (match**2 / noise - (match - mean) ** 2 / total + np.log(noise / total)) / 2

    def log_mixture(self, log_ratio: Floats) -> Floats:
        """Allow for the trials that lack the wave."""
        capped = log_ratio.clip(-30, 30)
        return np.log(1 - self.share + self.share * np.exp(capped)) + (log_ratio - capped).clip(0)

    def given(self, match: Floats, precision: Floats) -> Floats:
        """Return the posterior mean at each (trial, latency), if the wave is there."""
        gain = self.variance / (self.variance + 1 / precision)
        return self.mean[:, None] + gain[:, None] * (match - self.mean[:, None])

    def updated(self, white: White, match: Floats, held: Floats, prior: Floats) -> "Amplitudes":
        """Take a step of EM. The last three are (trials, latencies), as in ``Posterior``."""
        presence, noise = held.sum(axis=1) + 1e-12, 1 / white.precision
        heights = (held * match).sum(axis=1) / presence
        mean = white.data.design.fitted(heights, presence / (self.variance + noise))
        mean += max(_MIN_STRENGTH - mean.mean(), 0)

        gain = self.variance / (self.variance + noise)
        scatter = gain**2 @ (held * (match - mean[:, None]) ** 2).sum(axis=1)
        scatter += presence @ (gain * noise)
        scatter += priors.SPREAD_TRIALS * (priors.SPREAD * mean.mean()) ** 2
        variance = float(scatter / (presence.sum() + priors.SPREAD_TRIALS))
        return Amplitudes(mean, variance, self.share)._balanced(white, match, prior)

    def _balanced(self, white: White, match: Floats, prior: Floats) -> "Amplitudes":
        """Weigh size against share on a grid, since EM would creep along their ridge."""
        shares, weights = np.array(list(priors.SHARES.items())).T[..., None]
        factors = np.maximum(_FACTORS, _MIN_STRENGTH / self.mean.mean())
        ratios = [self._scaled(factor).log_ratio(match, white.precision) for factor in factors]
        present = np.log(shares)[..., None] + logsumexp(ratios, b=prior, axis=2)
        evidence = np.logaddexp(np.log1p(-shares)[..., None], present).sum(axis=2)
        posterior = softmax(evidence + np.log(weights))
        scaled = self._scaled(posterior.sum(axis=0) @ factors)
        return replace(scaled, share=float(np.sum(posterior * shares)))

    def _scaled(self, factor: float) -> "Amplitudes":
        return Amplitudes(factor * self.mean, float(factor**2 * self.variance), self.share)
