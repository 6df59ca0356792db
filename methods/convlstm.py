"""A recurrent network over maps of the scalp, trained to read off each trial's latency."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from erpbench import Trials, UnsupportedError, Waveform

from ._networks.network import Network
from ._sources import DEPUYDT

if TYPE_CHECKING:
    from ._networks.layers import Architecture

GRID = (
    ("", "Fp1", "Fpz", "Fp2", ""),
    ("F7", "F3", "Fz", "F4", "F8"),
    ("T7", "C3", "Cz", "C4", "T8"),
    ("P7", "P3", "Pz", "P4", "P8"),
    ("", "O1", "Oz", "O2", ""),
)
# The outer electrodes lie 3 cm above the centre of an idealized head, but level with the centre
# of a real one. Sites halfway between suit both.
SITE_DROP_M = 0.015


class ConvLSTM(Network):
    """Convolutional LSTM over a 5 × 5 map of the scalp, trained on simulated trials."""

    name = "convlstm"
    citation = "Shi et al. (2015); Depuydt et al. (2023), M12"
    bibtex = (
        DEPUYDT
        + """@inproceedings{shi2015,
  author = {Shi, X. and Chen, Z. and Wang, H. and Yeung, D. Y. and Wong, W. K. and Woo, W.},
  title = {Convolutional {LSTM} network: a machine learning approach for precipitation
           nowcasting},
  booktitle = {Advances in Neural Information Processing Systems},
  year = {2015}
}
"""
    )

    n_trials = 15000
    epochs = 3
    batch_size = 32
    learning_rate = 0.007  # at EEGNet's rate, many fits learn nothing at a low SNR
    dropout = 0.2

    def _architecture(self) -> "Architecture":
        from ._networks.convlstm import ARCHITECTURE

        return ARCHITECTURE

    def _arrange(self, trials: Trials) -> NDArray[Any]:
        return grid_weights(trials) @ trials.data_uv


def grid_weights(trials: Trials) -> NDArray[Any]:
    """Return the (25 cells, channels) matrix that averages the channels nearest to each cell."""
    positions = trials.positions
    known = np.linalg.norm(positions, axis=1) > 0
    if not known.all():
        unknown = ", ".join(np.array(trials.channels)[~known])
        raise UnsupportedError(
            f"convlstm needs electrode positions, and has none for {unknown}. "
            "Set a montage, use 10-05 names, or leave these channels out."
        )
    cells = {cell: str(site) for cell, site in enumerate(np.ravel(GRID)) if site}
    sites = Waveform(np.zeros((len(cells), 2)), np.arange(2.0), tuple(cells.values())).positions
    sites = sites - [0, 0, SITE_DROP_M]
    sites /= np.linalg.norm(sites, axis=1, keepdims=True)
    nearest = np.array(list(cells))[np.argmax(_centred(positions) @ sites.T, axis=1)]
    members = np.equal.outer(np.arange(np.size(GRID)), nearest)
    return members / np.maximum(members.sum(axis=1, keepdims=True), 1)


def _centred(positions: NDArray[Any]) -> NDArray[Any]:
    """Move the origin to the centre of the best-fitting sphere: recorded ones lie well below it.

    It stays put along any direction in which the electrodes spread too little to tell.
    """
    squares = (positions**2).sum(axis=1)
    spread = positions - positions.mean(axis=0)
    return positions - np.linalg.lstsq(spread, (squares - squares.mean()) / 2, rcond=0.2)[0]
