"""How well are an N400 and a P600 recovered when they overlap?"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.trials import Trials
from ..references import BROUWER
from ..simulation.design import Design
from ..simulation.pair import CONDITIONS, Pair, overlap_study, scale_uv
from ..stats.inference import one_sample_t
from ..stats.least_squares import solve
from ..stats.tables import long_table
from .experiments import Analysis, Experiment, Study, Tables

COMPONENTS = ("n400", "p600")
# Each effect is a component's window mean in one condition, less that in the baseline condition.
EFFECTS = {"n400": (0, "unrelated"), "p600": (1, "unrelated"), "p600_related": (1, "related")}


def latent_averages(subjects: Mapping[str, Trials], analysis: str) -> Floats:
    """Estimate (components, subjects, conditions, times) from the EEG and the ratings alone."""
    observed = np.array([_averages(trials) for trials in subjects.values()])
    if analysis != "rerp":
        return np.array([observed, observed]) * (analysis == "mean_amplitude")
    # Each rating's effect, with the other rating held at its mean over the study.
    ratings = [t.metadata[["association", "plausibility"]].to_numpy() for t in subjects.values()]
    means, latent = np.vstack(ratings).mean(axis=0), []
    for trials, own in zip(subjects.values(), ratings, strict=True):
        beta = solve(np.column_stack([np.ones(len(own)), own - means]), trials.data_uv).beta
        parts = (
            beta[0] + np.multiply.outer(x, b)
            for x, b in zip((own - means).T, beta[1:], strict=True)
        )
        latent.append([_averages(replace(trials, data_uv=part)) for part in parts])
    return np.swapaxes(latent, 0, 1)


def analyse(
    study: Study, design: Design, pair: Pair, repeat: int, snr_db: float, analysis: str
) -> Tables:
    scale = scale_uv(study, design.reference_snr_db + snr_db, "unrelated")
    estimated = latent_averages({name: s.trials(scale) for name, s in study.items()}, analysis)
    true = scale * np.array(
        [
            [_averages(replace(s.noise, data_uv=getattr(s, name)[:, None])) for s in study.values()]
            for name in COMPONENTS
        ]
    )
    both = np.stack([estimated, true])
    both = both - both[..., :1, :]
    first = next(iter(study.values())).noise
    windows = first.samples(pair.n400_window_ms), first.samples(pair.p600_window_ms)
    effects = np.array(
        [
            both[:, component, :, CONDITIONS.index(condition), windows[component]].mean(axis=-1)
            for component, condition in EFFECTS.values()
        ]
    )
    scores = [
        (f"{effect}_{metric}", value)
        for effect, values in zip(EFFECTS, effects, strict=True)
        for metric, value in score(*values).items()
    ]
    grand = both[:, :, :, 1:].mean(axis=2)
    return {
        "scores": pd.DataFrame(scores, columns=["metric", "value"]),
        "estimates": long_table(
            {"effect": list(EFFECTS), "subject": list(study)},
            estimate_uv=effects[:, 0],
            true_uv=effects[:, 1],
        ),
        "waveforms": long_table(
            {"component": COMPONENTS, "condition": CONDITIONS[1:], "time_ms": first.times_ms},
            estimate_uv=grand[0],
            true_uv=grand[1],
        ),
    }


def score(estimate_uv: Floats, true_uv: Floats) -> dict[str, float]:
    """Score one experiment's estimates of an effect, one for each subject."""
    recovered = estimate_uv.mean() / true_uv.mean()
    return {
        "mae_uv": np.abs(estimate_uv - true_uv).mean(),
        "bias_uv": (estimate_uv - true_uv).mean(),
        "recovered": recovered + 0.0,  # -0.0 becomes 0.0
        "detection_rate": float(recovered > 0 and one_sample_t(estimate_uv).p <= 0.05),
    }


def _averages(trials: Trials) -> Floats:
    conditions = trials.metadata["condition"].to_numpy()
    return np.array([trials.data_uv[conditions == name, 0].mean(axis=0) for name in CONDITIONS])


OVERLAP = Experiment(
    [
        Analysis("constant", "Guesses that there is no effect."),
        Analysis("mean_amplitude", "Window means of the difference between condition averages."),
        Analysis(
            "rerp", "The same means of regression estimates, with the other rating held.", BROUWER
        ),
    ],
    overlap_study,
    analyse,
)
