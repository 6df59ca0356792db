"""Extended Infomax, fitted by Picard (Ablin, Cardoso and Gramfort 2018).

A source ``y`` costs ``y²/2 + sign · log cosh y``, with a sign of 1 if it is super-Gaussian and −1
if not. The loss is the sum of the mean costs, less ``log |det W|``. L-BFGS lowers it by relative
steps, ``W ← (I + step) W``, starting from the paper's block-diagonal Hessian H².

The authors' package takes about three times as long, and ICA is the slowest part of most runs.
Here the samples are in single precision, and one tanh serves the loss and both derivatives.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from erpbench import Floats

_BLOCK = 4096  # samples at a time, so that they stay in the processor's cache
_MEMORY = 7  # steps
_HALVINGS = 10
_LEAST_CURVATURE = 0.01
# Nearer the optimum than this, a step gains less than single precision can show.
_SINGLE_PRECISION_TOLERANCE = 5e-4


class _Sources:
    """What one unmixing matrix makes of white data, which come in blocks of samples."""

    def __init__(self, unmixing: Floats, blocks: Sequence[Floats]) -> None:
        self.unmixing, self._blocks = unmixing, blocks
        self._covariance = unmixing @ unmixing.T
        self._log_det = np.linalg.slogdet(unmixing).logabsdet
        self._n_samples = sum(block.shape[1] for block in blocks)
        self._parts, self._log_cosh = [], np.zeros(len(unmixing))
        for block in blocks:
            y = unmixing.astype(block.dtype) @ block
            self._parts.append((y, tanh := np.tanh(y)))
            # log cosh y = |y| − log(1 + |tanh y|), which cannot overflow.
            self._log_cosh += _row_sums(np.abs(y) - np.log(1 + np.abs(tanh))) / self._n_samples

    def moved(self, step: Floats) -> "_Sources":
        return _Sources(self.unmixing + step @ self.unmixing, self._blocks)

    def loss(self, signs: Floats) -> float:
        return float(self._covariance.trace() / 2 + signs @ self._log_cosh - self._log_det)

    @cached_property
    def _means(self) -> tuple[Floats, Floats, Floats]:
        """Of tanh² y_i, of tanh y_i · y_j, and of tanh² y_i · y_j²."""
        n = len(self.unmixing)
        own, first, second = np.zeros(n), np.zeros((n, n)), np.zeros((n, n))
        for y, tanh in self._parts:
            own += _row_sums(squared := tanh * tanh)
            first += tanh @ y.T
            second += squared @ (y * y).T
        return own / self._n_samples, first / self._n_samples, second / self._n_samples

    def signs(self) -> Floats:
        """Apply the switching rule of Lee, Girolami and Sejnowski (1999)."""
        own, first, _ = self._means
        return np.sign((1 - own) * self._covariance.diagonal() - first.diagonal())

    def gradient(self, signs: Floats) -> Floats:
        return self._covariance + signs[:, None] * self._means[1] - np.eye(len(signs))

    def curvature(self, signs: Floats) -> Floats:
        """Return ``a``: the Hessian's block for sources i and j is [[a_ij, 1], [1, a_ji]]."""
        variances = self._covariance.diagonal()
        a = variances + signs[:, None] * (variances - self._means[2])
        lowest = (a + a.T - np.hypot(a - a.T, 2)) / 2
        np.fill_diagonal(lowest, np.inf)
        return a + np.maximum(_LEAST_CURVATURE - lowest, 0)


def picard(white: Floats, start: Floats, max_iter: int, tolerance: float) -> tuple[Floats, bool]:
    """Unmix (components, samples) whose covariance is the identity.

    Also say whether every entry of the gradient fell below ``tolerance``.
    """
    precision = np.float32 if tolerance >= _SINGLE_PRECISION_TOLERANCE else np.float64
    parts = np.array_split(white, -(-white.shape[1] // _BLOCK), axis=1)
    sources = _Sources(start, [np.ascontiguousarray(part, dtype=precision) for part in parts])
    signs, history = sources.signs(), list[tuple[Floats, Floats]]()
    gradient = sources.gradient(signs)
    for _ in range(max_iter):
        if np.abs(gradient).max() < tolerance:
            return sources.unmixing, True
        direction = _direction(gradient, sources.curvature(signs), history)
        moved, step = _descend(sources, direction, signs)
        if not moved.loss(signs) < sources.loss(signs):
            moved, step = _descend(sources, -gradient, signs)
            history.clear()
        sources, old_signs, signs = moved, signs, moved.signs()
        old_gradient, gradient = gradient, sources.gradient(signs)
        # With other signs it is another loss, of which the earlier steps say nothing.
        same = np.array_equal(signs, old_signs)
        history = [*history, (step, gradient - old_gradient)][-_MEMORY:] if same else []
    return sources.unmixing, False


def _direction(gradient: Floats, a: Floats, history: Sequence[tuple[Floats, Floats]]) -> Floats:
    """Run the two loops of L-BFGS over past steps and the changes of gradient that they brought."""
    weights = []
    for step, change in reversed(history):
        weights.append(np.vdot(step, gradient) / np.vdot(step, change))
        gradient = gradient - weights[-1] * change
    determinants = a * a.T - 1
    np.fill_diagonal(determinants, 1)
    newton = (a.T * gradient - gradient.T) / determinants
    np.fill_diagonal(newton, gradient.diagonal() / (1 + a.diagonal()))
    for step, change in history:
        newton += (weights.pop() - np.vdot(change, newton) / np.vdot(step, change)) * step
    return -newton


def _descend(sources: _Sources, step: Floats, signs: Floats) -> tuple[_Sources, Floats]:
    """Halve a step until it lowers the loss, or give up. Return where it leads, and the step."""
    for halvings in range(_HALVINGS):
        tried = step / 2**halvings
        with np.errstate(over="ignore", invalid="ignore"):
            if (moved := sources.moved(tried)).loss(signs) < sources.loss(signs):
                break
    return moved, tried


def _row_sums(values: Floats) -> Floats:
    return values @ np.ones(values.shape[1], values.dtype)  # faster than sum()
