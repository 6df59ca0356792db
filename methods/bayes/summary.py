"""Turn a fit into an estimate, and say how the trials of two components covary."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_ndtr, logsumexp, softmax

from erpbench import Estimate, Floats

from . import priors
from .fit import Fit
from .noise import White
from .priors import LATENCIES

_EDGE = 0.05  # of the window
_WIDTHS = np.array([0.25, 0.5, 1.0, 2.0])  # of the average, which jitter has blurred


def summarise(fit: Fit, with_cells: bool) -> Estimate:
    """Return the estimate of the trials, the subject and each cell."""
    data, posterior = fit.white.data, fit.posterior
    grid_ms = data.ms(LATENCIES)
    amplitude_uv, probability = amplitudes(fit).means, _existence(fit.white)
    median = _quantiles(posterior.latency, [0.5])[:, 0]
    flag = ""
    if probability < 0.5:
        flag = "no evidence of a component"
    elif not _EDGE < np.median(median) < 1 - _EDGE:
        flag = "peak at the edge of the window"

    def pooled(members: Floats) -> Estimate:
        # Pooled posteriors keep the spread that the medians, each drawn to the centre, have lost.
        density = members @ posterior.held + 1e-300
        latency_ms = float(np.average(grid_ms, weights=density))
        return Estimate(
            latency_ms=latency_ms,
            jitter_ms=float(np.sqrt(np.average((grid_ms - latency_ms) ** 2, weights=density))),
            amplitude=float(np.average(amplitude_uv, weights=members)),
            flag=flag,
        )

    # The true peak need not lie just where the waveform has its own.
    lags = (LATENCIES - LATENCIES[:, None]) / (priors.PEAK_SD * fit.wave.width)
    interval = _quantiles(posterior.latency @ softmax(-(lags**2) / 2, axis=1), [0.05, 0.95])
    cells = zip(data.design.names, data.design.members.T, strict=True) if with_cells else ()
    return replace(
        pooled(np.ones(len(median))),
        trial_latency_ms=data.ms(median),
        trial_interval_ms=data.ms(interval),
        trial_amplitude_uv=amplitude_uv,
        extras={
            "component_probability": probability,
            "jitter_probability": posterior.latencies.varies,
        },
        trial_extras={"presence": probability * posterior.held.sum(axis=1).clip(0, 1)},
        cells={name: pooled(members) for name, members in cells},
    )


def _quantiles(densities: Floats, levels: list[float]) -> Floats:
    edges = np.r_[0, (LATENCIES[1:] + LATENCIES[:-1]) / 2, 1]
    cumulative = np.pad(densities.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.array([np.interp(levels, row, edges) for row in cumulative])


def _existence(white: White) -> float:
    """Return the probability that the subject has the wave, from the average and not the fit.

    A wave of the component's polarity is compared with noise alone, at even prior odds. It has the
    template's map, or else any map and is looked for at the measurement channel. Its size is
    half-normal, with the noise of one trial as its scale.
    """
    data, noise = white.data, white.noise
    average = np.average(data.target, axis=0, weights=white.precision)
    if data.standard is not None:
        average -= data.standard.mean(axis=0)
    # Every trial holds the same noise of the standard average, so that does not average out.
    variance = 1 / white.precision.sum() + 1 / data.n_standards

    channel = white.channel * np.sign(data.readout @ data.template_map)
    patterns = np.array([noise.in_space @ data.template_map, channel])
    lags = data.times - priors.MEANS[:, None]
    spectra = white.spectra(priors.bell(2 * lags / _WIDTHS[:, None, None]))
    scores = np.inner(np.sum(patterns * noise.whiten(average[None]), axis=2), spectra)
    energies = np.inner(np.sum(patterns**2, axis=2), spectra**2)  # (patterns, widths, latencies)

    z = scores / np.sqrt(energies * variance * (1 + variance) + 1e-300)
    log_factors = z**2 / 2 + np.log(2) + log_ndtr(z) - np.log1p(1 / variance) / 2
    log_prior = priors.mean_log_prior(data.expected) - np.log(len(patterns) * len(_WIDTHS))
    return float(expit(logsumexp(log_factors + log_prior)))


@dataclass(frozen=True, eq=False)
class Values:
    """The posteriors of one quantity in each trial."""

    fit: Fit
    means: Floats
    variances: Floats
    with_wave: Floats  # (trials, times): its posterior covariance with the wave's time course

    @property
    def deviations(self) -> Floats:
        """What the cells and predictors leave of the means."""
        return self.means - self.fit.white.data.design.fitted(self.means, np.ones(len(self.means)))


def amplitudes(fit: Fit) -> Values:
    """Draw each trial's least-squares amplitude, in µV, towards what the design expects."""
    white, wave, posterior = fit.white, fit.wave, fit.posterior
    scales_uv = wave.heights_uv(white, posterior)
    measured = (posterior.latency * posterior.match) @ scales_uv
    noise = posterior.latency @ scales_uv**2 / white.precision
    expected = white.data.design.fitted(measured, white.precision)
    excess = white.precision @ ((measured - expected) ** 2 - noise)
    prior = priors.SPREAD_TRIALS * (priors.SPREAD * expected.mean()) ** 2
    variance = (max(excess, 0) + prior) / (white.precision.sum() + priors.SPREAD_TRIALS)
    gains = variance / (variance + noise)
    with_wave = (gains * noise)[:, None] * (posterior.latency / scales_uv @ wave.curves)
    return Values(fit, expected + gains * (measured - expected), gains * noise, with_wave)


def latencies(fit: Fit) -> Values:
    """Return the trials' latencies, as shares of the window."""
    posterior = fit.posterior
    means = posterior.latency @ LATENCIES
    errors = LATENCIES - means[:, None]
    amounts = posterior.held * posterior.amplitudes.given(posterior.match, fit.white.precision)
    variances = np.sum(posterior.latency * errors**2, axis=1)
    return Values(fit, means, variances, (amounts * errors) @ fit.wave.curves)


def coupling(first: Fit, second: Fit) -> tuple[float, float]:
    """Return the correlations of two components' true amplitudes, and of their true latencies."""
    return (
        _correlation(amplitudes(first), amplitudes(second)),
        _correlation(latencies(first), latencies(second)),
    )


def _correlation(a: Values, b: Values) -> float:
    """Take out what shared noise adds to the means' correlation, and undo its weakening."""
    from scipy.stats import truncnorm  # slow to import, and seldom needed

    white, design = a.fit.white, a.fit.white.data.design
    freedom = len(design.cell) - len(design.names) - design.predictors.shape[1]
    known = np.array([a.deviations.var(), b.deviations.var()])
    reliabilities = known / (known + [a.variances.mean(), b.variances.mean()] + 1e-300)
    weakening = np.sqrt(reliabilities.prod())
    if weakening**2 * freedom < 1e-3:
        return np.nan
    # Where the waves overlap after whitening, the same noise moves both estimates.
    first, second = (white.noise.whiten(v.fit.placed(v.with_wave, white.data)) for v in (a, b))
    shared = np.mean(white.precision * np.sum(first * second, axis=(1, 2)))
    seen = (np.mean(a.deviations * b.deviations) - shared) / np.sqrt(known.prod())
    # With a flat prior from −1 to 1, an estimate from poor trials stays a correlation.
    mean, sd = seen / weakening, np.sqrt(max(1 - seen**2, 1e-6) / freedom) / weakening
    return float(truncnorm.mean((-1 - mean) / sd, (1 - mean) / sd, mean, sd))
