"""One independent component analysis, by any of four algorithms."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature

import numpy as np

from erpbench import Floats, UnsupportedError

from .picard import picard

# Variance relative to the largest direction's. What referencing or cleaning leaves is below it.
RANK_TOLERANCE = 1e-7
SAMPLES_PER_WEIGHT = 5


@dataclass(frozen=True)
class Decomposition:
    """``unmixing`` is (components, channels) and ``mixing`` is (channels, components)."""

    unmixing: Floats
    mixing: Floats
    converged: bool


def whiten(samples: Floats, max_components: int) -> tuple[Floats, Floats]:
    """Return the whitened (components, samples) data and the matrix that whitens them.

    There are no more components than the data's rank, or than the samples can support.
    """
    centred = samples - samples.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred @ centred.T / centred.shape[1])
    rank = int(np.sum(variances > RANK_TOLERANCE * variances[-1]))
    size = min(rank, max_components, int(np.sqrt(centred.shape[1] / SAMPLES_PER_WEIGHT)))
    variances, axes = variances[::-1][:size], axes[:, ::-1][:, :size]
    whitener = (axes / np.sqrt(variances)).T
    white = whitener @ centred
    # Signs taken from the data make the fit the same in any channel order and polarity.
    signs = np.sign(white[np.arange(size), np.abs(white).argmax(axis=1)])[:, None]
    return signs * white, signs * whitener


def unmix(
    samples: Floats, algorithm: str, max_components: int, max_iter: int, tolerance: float, seed: int
) -> Decomposition:
    """Decompose (channels, samples). Data of rank 0 or 1 are only whitened."""
    white, unmixing = whiten(samples, max_components)
    converged = True
    if len(white) > 1:
        # The libraries report non-convergence only as a warning.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rotation = ALGORITHMS[algorithm](white, max_iter, tolerance, seed)
        converged = not any("did not converge" in str(item.message) for item in caught)
        unmixing = rotation @ unmixing
    return Decomposition(unmixing, np.linalg.pinv(unmixing), converged)


def _picard(white: Floats, max_iter: int, tolerance: float, seed: int) -> Floats:
    # A random rotation: for each seed, the one that the authors' package starts from.
    left, _, right = np.linalg.svd(np.random.RandomState(seed).normal(size=(len(white),) * 2))
    rotation, converged = picard(white, left @ right, max_iter, tolerance)
    if not converged:
        warnings.warn("Picard did not converge", stacklevel=1)
    return rotation


def _infomax(white: Floats, max_iter: int, tolerance: float, seed: int) -> Floats:
    from mne.preprocessing import infomax
    from mne.utils import catch_logging

    seeded = {"rng" if "rng" in signature(infomax).parameters else "random_state": seed}  # old MNE
    # MNE returns max_iter as its count on convergence too; only its log has the real one.
    with catch_logging() as log:
        rotation = infomax(white.T, extended=True, max_iter=max_iter, verbose=True, **seeded)
        if f"step {max_iter} - " in log.getvalue():
            warnings.warn("Infomax did not converge", stacklevel=1)
    return rotation


def _fastica(white: Floats, max_iter: int, tolerance: float, seed: int) -> Floats:
    from sklearn.decomposition import FastICA

    model = FastICA(whiten=False, max_iter=max_iter, random_state=seed)
    return model.fit(white.T).components_


def _amica(white: Floats, max_iter: int, tolerance: float, seed: int) -> Floats:
    try:
        from jamica import amica
    except ImportError:
        raise UnsupportedError(
            "algorithm = 'amica' needs jamica. Install erpbench with its amica extra."
        ) from None
    # The default, 1e-9, is out of reach in a few hundred iterations on this little data.
    return amica(white, max_iter=max_iter, min_dll=1e-5, random_state=seed)[1]


ALGORITHMS: dict[str, Callable[[Floats, int, float, int], Floats]] = {
    "picard": _picard,
    "infomax": _infomax,
    "fastica": _fastica,
    "amica": _amica,
}
