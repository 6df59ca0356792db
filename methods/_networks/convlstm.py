"""The layers of the convolutional LSTM (Depuydt et al. 2023, table 2).

Maps are (samples, filters, cells, trials), with a square grid's cells row by row. They are far
too small for convolution routines, so patches are cut and filtered by matrix products.
"""

from math import isqrt

import jax
import jax.numpy as jnp
import numpy as np

from .layers import Architecture, Arrays, Singles, batch_norm, dropout_mask, glorot, identity_norm

N_FILTERS, N_GATES, TAPS = 6, 4, 4
# Each layer's input: its number of maps, and the side of its grid.
LAYERS = {1: (1, 5), 2: (N_FILTERS, 4)}


def initial(rng: np.random.Generator, n_inputs: int, n_samples: int) -> tuple[Arrays, Arrays]:
    """Return the starting weights and batch-norm statistics."""
    n_rows = N_GATES * N_FILTERS
    norms = {f"norm_{layer}": identity_norm(side - 1) for layer, (_, side) in LAYERS.items()}
    # With random dense weights, training can silence their noise by saturating the second layer,
    # which then never recovers.
    weights: dict[str, Singles] = {
        "dense": np.zeros(n_samples, np.float32),
        "bias": np.zeros((), np.float32),
    }
    for layer, (n_maps, _) in LAYERS.items():
        q, r = np.linalg.qr(rng.normal(size=(n_rows, N_FILTERS * TAPS)))
        weights[f"input_{layer}"] = glorot(rng, (n_rows, n_maps * TAPS), (n_maps + n_rows) * TAPS)
        weights[f"recurrent_{layer}"] = (q * np.sign(np.diag(r))).astype(np.float32)
        # The forget gates start open.
        weights[f"bias_{layer}"] = np.repeat(np.array([0, 1, 0, 0], np.float32), N_FILTERS)
    return weights | norms, norms


def masks(rng: np.random.Generator, n_trials: int, n_samples: int, dropout: float) -> Arrays:
    """Draw dropout for each layer's input and, at half the rate, its state. Both last a trial."""
    drawn = {}
    for layer, (n_maps, side) in LAYERS.items():
        state_shape = (N_FILTERS, (side - 1) ** 2, n_trials)
        drawn[f"input_{layer}"] = dropout_mask(rng, (n_maps, side**2, n_trials), dropout)
        drawn[f"recurrent_{layer}"] = dropout_mask(rng, state_shape, dropout / 2)
    return drawn


def forward(
    weights: Arrays, statistics: Arrays, inputs: jax.Array, masks: Arrays
) -> tuple[jax.Array, Arrays]:
    """Map (25 cells, samples, trials) to one value for each trial."""
    _, n_samples, n_trials = inputs.shape
    x, used = inputs.swapaxes(0, 1)[:, None], {}
    for layer, (_, side) in LAYERS.items():
        x, name = _lstm(weights, masks, layer, x), f"norm_{layer}"
        # The table's parameter counts mean one batch norm for each column of the grid.
        columns = x.reshape(-1, side - 1, n_trials)
        columns, used[name] = batch_norm(columns, weights[name], statistics.get(name), axis=1)
        x = columns.reshape(x.shape)
    return weights["dense"] @ x.reshape(n_samples, -1, n_trials).max(axis=1) + weights["bias"], used


def _lstm(weights: Arrays, masks: Arrays, layer: int, inputs: jax.Array) -> jax.Array:
    """Run one layer over the samples. Its grid is one cell narrower than its input's."""
    side = isqrt(inputs.shape[2]) - 1
    shape = (N_FILTERS, side**2, inputs.shape[3])
    kernel, recurrent = f"input_{layer}", f"recurrent_{layer}"

    def step(
        state: tuple[jax.Array, jax.Array], x: jax.Array
    ) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        hidden, memory = state
        gates = (
            weights[kernel] @ _patches(x * masks.get(kernel, 1), side)
            + weights[recurrent] @ _patches(hidden * masks.get(recurrent, 1), side)
            + weights[f"bias_{layer}"][:, None]
        )
        write, keep, candidate, read = jnp.split(gates.reshape(-1, *shape[1:]), N_GATES)
        memory = _gate(keep) * memory + _gate(write) * jnp.tanh(candidate)
        hidden = _gate(read) * jnp.tanh(memory)
        return (hidden, memory), hidden

    # Computing the gates again for the gradient is faster than storing them for every sample.
    rest = jnp.zeros(shape, inputs.dtype)
    return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), (rest, rest), inputs)[1]


def _patches(maps: jax.Array, side: int) -> jax.Array:
    """Cut ``side``² patches of 2 × 2 cells, as (maps × 4, patches × trials). Outside is zero."""
    selection = _selection(isqrt(maps.shape[1]), side)
    cut = jnp.broadcast_to(selection, (len(maps), *selection.shape)) @ maps
    return cut.reshape(len(maps) * TAPS, -1)


def _selection(source_side: int, side: int) -> Singles:
    shifts = [np.eye(side, source_side, offset) for offset in (0, 1)]
    return np.vstack([np.kron(row, column) for row in shifts for column in shifts], dtype="f4")


def _gate(x: jax.Array) -> jax.Array:
    """The hard sigmoid."""
    return jnp.clip(0.2 * x + 0.5, 0, 1)


ARCHITECTURE = Architecture(initial, masks, forward)
