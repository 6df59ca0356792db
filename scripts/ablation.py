"""Remove each part of ``bayes`` in turn, and print what is lost, as a Markdown table.

Usage: python scripts/ablation.py   (with ERPBENCH_TEST_DATA set; about ten minutes)
"""

import importlib
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np

import erpbench
from erpbench import Floats
from erpbench_methods.bayes import noise, priors, rest
from erpbench_methods.bayes.noise import Noise, cosines
from erpbench_methods.bayes.wave import Map, Wave

fit = importlib.import_module("erpbench_methods.bayes.fit")  # the package's `fit` is a function

PUBLISHED = erpbench.Results(Path(__file__).parents[1] / "results" / "recorded")
RECORDED = ",".join(PUBLISHED.manifest["variants"])


def white_noise(residuals: Floats) -> Noise:
    _, n_directions, n_times = residuals.shape
    in_space = np.tile(np.eye(n_directions) / residuals.std(), (n_times - 1, 1, 1))
    return Noise(cosines(n_times), in_space)


PARTS: dict[str, AbstractContextManager[Any]] = {
    "Nothing": nullcontext(),
    "The noise's spectrum and covariance": patch.object(Noise, "fit", white_noise),
    "Each trial's noise level": patch.object(noise, "_LEVEL_SAMPLES", 1e12),
    "Shrinking the standard average": patch.object(
        Noise, "evoked", lambda noise, average, *_: noise.whiten(average[None])[0]
    ),
    "The subject's own map": patch.object(Wave, "remapped", lambda _, w, __: Map.template(w)),
    "The subject's own waveform": patch.multiple(
        priors, WIDTHS=np.array([priors.WIDTH]), SKEWS={1.0: 1.0}
    ),
    "Trials without the wave": patch.object(priors, "SHARES", {0.9999: 1.0}),
    "The rest of the ERP": patch.object(fit, "_with_rest", lambda _, __, posterior, ___: posterior),
    "The rest's own jitter": patch.object(priors, "OWN_JITTERS", priors.OWN_JITTERS[:1]),
    "Other people's rest": patch.object(rest, "_gain", lambda *_: 0.0),
    "Subtracting named neighbours": patch.object(fit, "_without", lambda data, _: data),
}


def scores(scenario: str, *metrics: str, **options: Any) -> list[float]:
    """Return each metric's mean over data sets or components."""
    with TemporaryDirectory() as out:
        # One job, since other processes would not see the patch.
        results = erpbench.run(
            scenario, methods="bayes", out=out, jobs=1, report=False, progress=False, **options
        )
        # Data sets are pooled by the leaderboard itself.
        components = [None] if "data" in options else list(results.components)
        return [fmean(score(results, metric, c) for c in components) for metric in metrics]


def score(results: erpbench.Results, metric: str, component: str | None) -> float:
    board = results.leaderboard(metric, component=component)
    return board.loc[board["method"] == "bayes", "value"].item()


def main() -> None:
    print("| Removed | Hidden shifts | Reaction time | `p300` | `oddball` | `sentence` |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, removed in PARTS.items():
        with removed:
            row = scores("shifts", "shift_r", "rt_r", data=RECORDED, repeats=2)
            for scenario in ("p300", "oddball", "sentence"):
                row += scores(
                    scenario, "trial_latency_r", snr=0, subjects=21, repeats=1, base_only=True
                )
        print(f"| {name} | " + " | ".join(f"{value:.2f}" for value in row) + " |", flush=True)


if __name__ == "__main__":
    main()
