"""Template matching on independent components."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat, PositiveInt

from erpbench import Context, Estimate, Floats, Subject, UnsupportedError

from .._matching import Correlating, placements, similarity
from .._sources import DEPUYDT
from .unmixing import Decomposition, unmix


class _Ica(Correlating):
    """Decompose, keep some components, project them back, and cross-correlate.

    Parameters
    ----------
    algorithm : {"picard", "infomax", "fastica", "amica"}
        Extended Picard, MNE's extended Infomax, FastICA or AMICA.
    fit_sfreq_hz : float
        The decomposition is fitted on every nth sample, leaving at least this rate.
    max_components : int
        The most principal components kept; fewer if the rank or the samples allow no more.
    max_iter : int
        The most iterations of the fit.
    tolerance : float
        Picard stops when its largest gradient entry is below this.
    seed : int
        Sets the start of the fit.
    lowpass_hz : float or None
        A low-pass applied to the trials before matching, but not before the decomposition.
    """

    bibtex = DEPUYDT
    family = "decomposition"
    # Only what follows the decomposition, which all candidates can then share.
    tuning_grid = (
        {
            "channels": ["all", "measurement"],
            "centre": [False, True],
            "crop": [False, True],
        },
    )

    algorithm: Literal["picard", "infomax", "fastica", "amica"] = "picard"
    fit_sfreq_hz: PositiveFloat = 60.0
    max_components: Annotated[int, Field(ge=2)] = 32
    max_iter: PositiveInt = 500
    tolerance: PositiveFloat = 1e-3
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0

    _min_channels = 2

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        trials = subject.effect
        if len(trials.channels) < self._min_channels:
            raise UnsupportedError(
                f"{self.name} needs at least {self._min_channels} channels; "
                f"the data have {len(trials.channels)}."
            )
        ica = self._decompose(subject, context)
        chosen = self._select(ica, subject, context) if len(ica.unmixing) else np.arange(0)
        extras = {"n_components": float(len(ica.unmixing)), "n_selected": float(len(chosen))}
        flags = [] if ica.converged else [f"ICA did not converge in {self.max_iter} iterations"]
        if not len(chosen):
            return Estimate(
                trial_latency_ms=np.full(len(trials), np.nan),
                flag="; ".join(["no component matches the template", *flags]),
                extras=extras,
            )
        projected = ica.mixing[:, chosen] @ (ica.unmixing[chosen] @ trials.data_uv)
        estimate = self.locate(*self.prepare(replace(trials, data_uv=projected), context))
        return replace(estimate, flag="".join(flags), extras=extras)

    def _decompose(self, subject: Subject, context: Context) -> Decomposition:
        step = max(int(subject.target.sfreq_hz / self.fit_sfreq_hz + 1e-6), 1)
        settings = self.algorithm, self.max_components, self.max_iter, self.tolerance, self.seed

        def compute() -> Decomposition:
            # ICA ignores the order of samples, so dropping some needs no filter.
            conditions = (trials for trials in (subject.target, subject.standard) if trials)
            epochs = np.concatenate([trials.data_uv[..., ::step] for trials in conditions])
            return unmix(np.hstack(list(epochs)), *settings)

        return context.shared(("ica", step, *settings), compute)

    def _select(self, ica: Decomposition, subject: Subject, context: Context) -> NDArray[Any]:
        """Return the indices of the components to keep."""
        raise NotImplementedError


class IcaSingle(_Ica):
    """Cross-correlation on the one independent component that best matches the template."""

    name = "ica_single"
    citation = "Depuydt et al. (2023), M9"

    def _select(self, ica: Decomposition, subject: Subject, context: Context) -> NDArray[Any]:
        # Projected back, a component is the same whatever sign and scale the fit gave it.
        sources = ica.unmixing @ subject.difference.data_uv
        projected = ica.mixing.T[:, :, None] * sources[:, None, :]
        first, latencies_ms = placements(subject.target, context.template, context.component)
        # Never normalised: a component that hardly shows in the average could then win.
        curves = similarity(
            projected, context.template.data_uv, first, len(latencies_ms), self.centre, False
        )
        fits = curves.max(axis=1)
        return np.array([fits.argmax()]) if fits.max() > 0 else np.arange(0)


class IcaMulti(_Ica):
    """Cross-correlation on the independent components whose topography resembles the template's.

    Parameters
    ----------
    alpha : float
        A component is kept if its correlation is positive with a two-sided p below this.
    """

    name = "ica_multi"
    citation = "Depuydt et al. (2023), M10"

    alpha: Annotated[float, Field(gt=0, le=1)] = 0.01

    _min_channels = 3

    def _select(self, ica: Decomposition, subject: Subject, context: Context) -> NDArray[Any]:
        from scipy.special import betainc

        template = context.template
        peak = np.abs(template.times_ms - template.peak_ms).argmin()
        # A component points the way that its average follows the template's time course.
        course = context.component.sign * template.at(context.component.channels)
        average = subject.difference.crop((template.times_ms[0], template.times_ms[-1]))
        maps = ica.mixing * np.sign(ica.unmixing @ average.data_uv @ course)
        r = _standardised(template.data_uv[:, peak]) @ _standardised(maps)
        p = betainc(len(maps) / 2 - 1, 0.5, np.clip(1 - r**2, 0, 1))  # Pearson's test
        return np.flatnonzero((r > 0) & (p < self.alpha))


def _standardised(maps: Floats) -> Floats:
    """Centre over channels and scale to length 1; a uniform map becomes 0."""
    centred = maps - maps.mean(axis=0)
    length = np.linalg.norm(centred, axis=0)
    return centred / np.where(length > 0, length, np.inf)
