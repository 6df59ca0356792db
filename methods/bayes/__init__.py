"""Latency, amplitude and presence in single trials, from a model of the whole trial."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from erpbench import Context, Estimate, Method, Subject

from .data import Data, Design
from .fit import fit
from .summary import coupling, summarise


class Bayes(Method):
    """Posterior median, under a waveform, a scalp map and noise learned from the subject.

    Parameters
    ----------
    rounds : int
        How often each stage of the fit is repeated.
    use_rt : bool
        Whether to remove response-locked waves, by the trials' ``rt_ms``. A correlation of
        the latencies with reaction time is then no independent check of them.
    """

    name = "bayes"
    citation = "erpbench's own"
    family = "bayesian"
    amplitude = "peak"
    uses_design = True

    rounds: Annotated[int, Field(ge=2, le=50)] = 2
    use_rt: bool = False

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        # One order, whichever component is asked for, so that one fit serves them all. The
        # broadest goes first, or a narrower wave would take its flank.
        contexts = sorted(
            (context, *context.others),
            key=lambda one: (-np.ptp(one.component.window_ms), one.component.model_dump_json()),
        )
        design = Design.of(subject.target.metadata, context)
        components = [Data.of(subject, one, design, self.use_rt) for one in contexts]
        # The trials are in the key, since each component's channel can screen out different ones.
        key = (self.name, self.rounds, *(data.digest() for data in components))
        fits = context.shared(key, partial(fit, components, self.rounds), all_components=True)

        own = fits[contexts.index(context)]
        estimate = summarise(own, context.cells is not None)
        extras = dict(estimate.extras)
        for one, other in zip(contexts, fits, strict=True):
            if other is not own:
                amplitude, latency = coupling(*sorted((own, other), key=fits.index))
                extras[f"amplitude_r_with_{one.component.name}"] = amplitude
                extras[f"latency_r_with_{one.component.name}"] = latency
        return replace(estimate, extras=extras)
