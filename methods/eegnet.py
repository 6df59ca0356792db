"""A compact convolutional network, trained to read off each trial's latency."""

from typing import TYPE_CHECKING

from ._networks.network import Network
from ._sources import DEPUYDT

if TYPE_CHECKING:
    from ._networks.layers import Architecture


class EEGNet(Network):
    """Convolutional network (EEGNet), trained on simulated trials."""

    name = "eegnet"
    citation = "Lawhern et al. (2018); Depuydt et al. (2023), M11"
    bibtex = (
        DEPUYDT
        + """@article{lawhern2018,
  author = {Lawhern, V. J. and Solon, A. J. and Waytowich, N. R. and Gordon, S. M. and
            Hung, C. P. and Lance, B. J.},
  title = {{EEGNet}: a compact convolutional neural network for {EEG}-based brain-computer
           interfaces},
  journal = {Journal of Neural Engineering},
  volume = {15},
  number = {5},
  pages = {056013},
  year = {2018},
  doi = {10.1088/1741-2552/aace8c}
}
"""
    )

    n_trials = 5000
    epochs = 10
    batch_size = 64
    learning_rate = 0.02
    dropout = 0.25

    def _architecture(self) -> "Architecture":
        from ._networks.eegnet import ARCHITECTURE

        return ARCHITECTURE
