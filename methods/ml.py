"""Maximum-likelihood alignment of trials in coloured noise."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from erpbench import Component, Context, Estimate, Floats, Method, Subject, UnsupportedError

from ._matching import TEMPLATE_LOWPASS_HZ, anchored, cutoffs, too_few

_SFREQ_HZ = 25.0
_MARGIN_MS = 100.0  # on each side of the window, over which the template fades out
_JITTER_MS = 50.0  # the first guess
_N_SHIFTS = 61
_FOLDS = 10
_LOBES = 4
_ENOUGH_STANDARDS = 10
_ENOUGH_TARGETS = 30  # for a template without other people's average
_SAMPLES_PER_COMPONENT = 40
_RIDGE = 4.0  # samples, for each regressor, that speak for the shared autoregression
_FLOOR = 0.002  # of the mean variance: keeps a nearly empty direction from being blown up


@dataclass(frozen=True)
class Whitener:
    """A vector autoregression of the noise. What it cannot predict is white, of variance 1."""

    order: int
    components: Floats  # (components, channels)
    prediction: Floats  # (components, order × components)
    scaling: Floats  # (components, components)

    @classmethod
    def of(cls, noise_uv: Floats, order: int) -> "Whitener":
        """Fit to (trials, channels, times), keeping as many components as the samples bear."""
        if noise_uv.shape[-1] < 2 * order + 2:
            raise UnsupportedError(f"the epoch is too short for an autoregression of order {order}")
        if not noise_uv.any():
            raise UnsupportedError("the trials are all alike, so there is no noise to model")
        samples = np.hstack(list(noise_uv))
        components = _sphering(samples)[: max(samples.shape[1] // _SAMPLES_PER_COMPONENT, 1)]
        present, past = (np.hstack(list(x)) for x in _lagged(components @ noise_uv, order))
        # A ridge draws the prediction towards one autoregression that all components share.
        shared = np.linalg.lstsq(past.reshape(order, -1).T, present.ravel())[0]
        prediction = np.kron(shared, np.eye(len(components)))
        gram = past @ past.T + _RIDGE * len(past) * np.eye(len(past))
        prediction += np.linalg.solve(gram, past @ (present - prediction @ past).T).T
        return cls(order, components, prediction, _sphering(present - prediction @ past))

    def __call__(self, data_uv: Floats) -> Floats:
        """Whiten (..., channels, times). The first ``order`` samples are lost."""
        present, past = _lagged(self.components @ data_uv, self.order)
        return self.scaling @ (present - self.prediction @ past)


def _sphering(samples: Floats) -> Floats:
    """Return the principal axes of (variables, samples), largest first, each over its SD."""
    variances, axes = np.linalg.eigh(samples @ samples.T / samples.shape[1])
    kept = np.flatnonzero(variances > 1e-9 * variances[-1])[::-1]
    return (axes[:, kept] / np.sqrt(variances[kept] + _FLOOR * variances.mean())).T


def _lagged(data: Floats, order: int) -> tuple[Floats, Floats]:
    """Return the samples that have ``order`` before them, and those, stacked as channels."""
    past = [data[..., order - lag : -lag] for lag in range(1, order + 1)]
    return data[..., order:], np.concatenate(past, axis=-2)


def lanczos(distance: Floats) -> Floats:
    """Return the weight, in an interpolation, of a sample that lies this many samples away."""
    return np.sinc(distance) * np.sinc(distance / _LOBES) * (np.abs(distance) < _LOBES)


def denoised(average: Floats, variance: float) -> Floats:
    """Take white noise of this variance out of (components, times).

    Singular values shrink as in Gavish and Donoho (2017), and each time course passes a Wiener
    filter made from its own smoothed spectrum.
    """
    maps, values, courses = np.linalg.svd(average, full_matrices=False)
    spectra = dct(values[:, None] * courses, norm="ortho")
    power = gaussian_filter1d(spectra**2, sigma=2, axis=1)
    spectra *= 1 - variance / np.maximum(power, variance)
    if len(average) > 1:
        ratio = min(average.shape) / max(average.shape)
        squares = np.maximum(values**2 / (variance * max(average.shape)), (1 + ratio**0.5) ** 2)
        maps = maps * np.sqrt(np.maximum((squares - ratio - 1) ** 2 - 4 * ratio, 0)) / squares
    return np.asarray(maps @ idct(spectra, norm="ortho"))


class Aligner:
    """Whitened trials, and the likelihood of each shift under the other trials' template."""

    def __init__(
        self,
        trials: Floats,
        times_ms: Floats,
        group: Floats,
        n_standards: float,
        component: Component,
    ) -> None:
        start, stop = component.window_ms
        margin_ms = _MARGIN_MS * component.time_scale
        depth = 1 + np.minimum(times_ms - start, stop - times_ms) / margin_ms
        inside = depth > 0
        self.taper = np.sin(np.pi / 2 * depth[inside].clip(max=1)) ** 2
        self.shifts_ms = np.linspace(-0.5, 0.5, _N_SHIFTS) * (stop - start)
        # (shifts, template's times, trial's times): reads a trial that much later, by a sinc.
        wanted_ms = self.shifts_ms[:, None] + times_ms[inside]
        distance = (times_ms - wanted_ms[..., None]) / (times_ms[1] - times_ms[0])
        self.readers = lanczos(distance)
        self.overlaps = self.readers @ self.readers.transpose(0, 2, 1)
        self.trials, self.n_standards = trials, n_standards
        self.group = group[:, inside] * self.taper
        # A noisy trial counts for less. Half its variance is the typical one, for stability.
        variances = ((trials - trials.mean(axis=0)) ** 2).mean(axis=(1, 2))
        self.precisions = 2 / np.maximum(variances + np.median(variances), 1e-12)

    def log_likelihoods(self, posterior: Floats) -> Floats:
        """Return (trials, shifts), after realigning the trials by a posterior of that shape."""
        readers = np.tensordot(posterior, self.readers, 1)
        aligned = self.trials @ readers.transpose(0, 2, 1) * self.taper
        folds = np.arange(len(posterior)) % _FOLDS
        found = np.empty_like(posterior)
        for fold in np.unique(folds):
            own = folds == fold
            template = self._template(aligned[~own], readers[~own], self.precisions[~own])
            match = np.tensordot(template.T @ self.trials[own], self.readers, ((1, 2), (1, 2)))
            energy = np.tensordot(self.overlaps, template.T @ template)
            found[own] = (match - energy / 2) * self.precisions[own, None]
        return found

    def _template(self, aligned: Floats, readers: Floats, precisions: Floats) -> Floats:
        """Return other people's average, scaled, and what the trials clearly add to it."""
        average = np.tensordot(precisions, aligned, 1) / precisions.sum()
        of_trials = (readers**2).sum(axis=-1).mean() / precisions.sum()
        # Every trial holds the same noise of the standard average, so that does not average out.
        of_standards = (readers.mean(axis=0) ** 2).sum(axis=-1).mean() / self.n_standards
        variance = (of_trials + of_standards) * np.mean(self.taper**2)
        gain = np.vdot(self.group, average) / (np.vdot(self.group, self.group) or 1)
        expected = max(gain, 0) * self.group
        return expected + denoised(average - expected, variance)


class MaximumLikelihood(Method):
    """Likeliest shift of the other trials' average, over all channels and with whitened noise.

    Parameters
    ----------
    sfreq_hz : float or None
        The rate that it works at. None is 25 Hz, and more for a brief component.
    order : int
        The number of past samples from which the noise is predicted.
    rounds : int
        How often the template, the latencies and their SD are estimated in turn.
    """

    name = "ml"
    citation = "Pham, Möcks, Köhler and Gasser (1987)"
    bibtex = """@article{pham1987,
  author = {Pham, Dinh Tuan and M{\\"o}cks, Joachim and K{\\"o}hler, Walter and Gasser, Theo},
  title = {Variable latencies of noisy signals: Estimation and testing in brain potential data},
  journal = {Biometrika},
  volume = {74},
  pages = {525--533},
  year = {1987}
}
"""
    family = "template"
    tuning_grid = ({"sfreq_hz": cutoffs(18, 25, 40), "rounds": [2, 4, 8]},)

    sfreq_hz: PositiveFloat | None = None
    order: PositiveInt = 3
    rounds: PositiveInt = 4

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        if len(subject.target) < 2:
            return too_few(subject)
        aligner = self._aligner(subject, context)
        shifts_ms, jitter_ms = aligner.shifts_ms, _JITTER_MS * context.component.time_scale
        posterior = np.zeros((len(subject.target), _N_SHIFTS))
        posterior[:, _N_SHIFTS // 2] = 1
        for _ in range(self.rounds):
            log_prior = -0.5 * (shifts_ms / jitter_ms) ** 2
            posterior = softmax(aligner.log_likelihoods(posterior) + log_prior, axis=1)
            jitter_ms = max(np.sqrt(np.mean(posterior @ shifts_ms**2)), shifts_ms[1] - shifts_ms[0])
        estimate = anchored(subject.effect, posterior @ shifts_ms, context.component)
        return replace(estimate, jitter_ms=jitter_ms)

    def _aligner(self, subject: Subject, context: Context) -> Aligner:
        component, standard = context.component, subject.standard
        sfreq_hz = min(self.sfreq_hz or _SFREQ_HZ / component.time_scale, subject.target.sfreq_hz)
        trials = subject.effect.resample(sfreq_hz)
        # The targets' residuals hold their jitter, which whitening would suppress with the noise.
        sources = [] if standard is None else [standard.resample(sfreq_hz).data_uv]
        if standard is None or len(standard) < _ENOUGH_STANDARDS:
            sources.append(trials.data_uv)
        whiten = Whitener.of(np.concatenate([x - x.mean(axis=0) for x in sources]), self.order)

        smooth = context.grand_average.lowpass(TEMPLATE_LOWPASS_HZ / component.time_scale)
        group = whiten(smooth.resample(sfreq_hz).data_uv)
        alone = np.allclose(context.grand_average.data_uv, subject.difference.data_uv)
        if alone or len(trials) >= _ENOUGH_TARGETS:
            group = np.zeros_like(group)
        n_standards = np.inf if standard is None else len(standard)
        times_ms = trials.times_ms[self.order :]
        return Aligner(whiten(trials.data_uv), times_ms, group, n_standards, component)
