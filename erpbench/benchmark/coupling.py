"""Which analyses find the coupling of an N400 and a P600, and which invent one?"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..core.arrays import named_rng
from ..core.trials import Trials
from ..references import AURNHAMMER
from ..simulation.design import Design
from ..simulation.pair import TRUTHS, Pair, linked, paired_study, scale_uv
from ..stats.coupling import coupling_tests, measures, thirds, window_weights
from ..stats.inference import one_sample_t
from .experiments import Analysis, Experiment, Study, Tables

N_SURROGATES = 199
_MEASURES = {"raw_r": "raw_r", "partial_r": "partial_r", "regression": "coefficient"}


def run_analysis(
    subjects: Mapping[str, Trials], pair: Pair, analysis: str, rng: np.random.Generator
) -> tuple[pd.Series, float]:
    """Return each subject's statistic, and the group's p.

    The N400 is negative, so a statistic below 0 says that the two components grow together.
    """
    first = next(iter(subjects.values()))
    times_ms = first.times_ms
    windows_ms = pair.n400_window_ms, pair.p600_window_ms, (max(times_ms[0], 0), times_ms[-1])
    windows = window_weights(first, *windows_ms)
    data = {name: trials.data_uv[:, 0] for name, trials in subjects.items()}
    if analysis == "surrogate":
        tables = coupling_tests(data, times_ms, windows, windows_ms, N_SURROGATES, rng)
        excess = tables["subjects"]["coefficient"] - tables["subjects"]["null_mean"]
        return excess.set_axis(list(data)), tables["tests"]["p"].item()
    if analysis in _MEASURES:
        values = measures(data.values(), windows)[_MEASURES[analysis]]
        tested = values if analysis == "regression" else np.arctanh(values)
    else:
        bins = [thirds(x, windows, subtract=analysis == "subtraction_bins") for x in data.values()]
        values = tested = np.array([(high - low) @ windows[:, 1] for low, _, high in bins])
    return pd.Series(values, list(data)), one_sample_t(tested).p


def analyse(
    study: Study, design: Design, pair: Pair, repeat: int, snr_db: float, analysis: str
) -> Tables:
    verdicts, estimates = {}, []
    for truth in TRUTHS:
        drawn = {
            name: linked(subject, truth, named_rng(design.seed, name, repeat, "link"))
            for name, subject in study.items()
        }
        scale = scale_uv(drawn, design.reference_snr_db + snr_db)
        subjects = {name: subject.trials(scale) for name, subject in drawn.items()}
        rng = named_rng(design.seed, "surrogates", repeat, truth, str(snr_db))
        values, p = run_analysis(subjects, pair, analysis, rng)
        verdicts[truth] = np.sign(values.mean()) * (p <= 0.05)
        columns = {"subject": values.index, "statistic": values.to_numpy(), "group_p": p}
        estimates.append(pd.DataFrame({"truth": truth, **columns}))
    scores = pd.DataFrame(score(verdicts).items(), columns=["metric", "value"])
    return {"scores": scores, "estimates": pd.concat(estimates)}


def score(verdicts: Mapping[str, float]) -> dict[str, float]:
    """Score the sign found under each truth, which is 0 where the test was not significant."""
    return {
        "coupled_detection_rate": float(verdicts["coupled"] < 0),
        "either_or_detection_rate": float(verdicts["either-or"] > 0),
        "false_positive_rate": float(verdicts["independent"] != 0),
        "wrong_sign_rate": (float(verdicts["coupled"] > 0) + float(verdicts["either-or"] < 0)) / 2,
    }


COUPLING = Experiment(
    [
        Analysis("raw_r", "The correlation of the two window means.", AURNHAMMER),
        Analysis("partial_r", "That correlation, given the mean of the segment.", AURNHAMMER),
        Analysis("raw_bins", "The P600 window in thirds sorted by the N400 window.", AURNHAMMER),
        Analysis(
            "subtraction_bins", "The same, sorted by the N400 window less the segment.", AURNHAMMER
        ),
        Analysis(
            "regression", "The N400 coefficient in the P600 window, tested against 0.", AURNHAMMER
        ),
        Analysis(
            "surrogate", "That coefficient, tested against surrogate trials with no coupling."
        ),
    ],
    paired_study,
    analyse,
)
