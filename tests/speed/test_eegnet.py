"""Training EEGNet, against the same network layer by layer in PyTorch, on one thread each."""

import os
from functools import partial

import numpy as np
import pytest

torch = pytest.importorskip("torch")
# XLA sizes its thread pool from this when it first computes.
os.environ["PJRT_NPROC"] = "1"

from erpbench_methods._networks import descent  # noqa: E402
from erpbench_methods._networks.eegnet import ARCHITECTURE  # noqa: E402
from erpbench_methods._networks.layers import EPSILON  # noqa: E402

nn = torch.nn
N_TRIALS, N_CHANNELS, N_SAMPLES, BATCH, RATE = 1280, 20, 101, 64, 1e-3


@pytest.fixture(scope="module")
def examples():
    torch.set_num_threads(1)
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((N_TRIALS, N_CHANNELS, N_SAMPLES), np.float32)
    return descent.Examples(inputs, inputs[:, 0, 30:60].sum(axis=1) / 5)


def train_ours(examples, dropout):
    rng = np.random.default_rng(1)
    settings = {"epochs": 1, "batch_size": BATCH, "learning_rate": RATE, "dropout": dropout}
    return next(descent.descend(ARCHITECTURE, examples, rng, **settings))


def layer_by_layer(weights, dropout):
    norm = partial(nn.BatchNorm2d, eps=EPSILON, momentum=1 - descent.MOMENTUM)
    conv = partial(nn.Conv2d, bias=False)
    temporal, spatial = conv(1, 8, (1, 64)), conv(8, 16, (N_CHANNELS, 1), groups=8)
    depthwise, pointwise, dense = (
        conv(16, 16, (1, 16), groups=16),
        conv(16, 16, 1),
        nn.Linear(48, 1),
    )
    layers = (temporal, spatial, depthwise, pointwise, dense)
    names = ("temporal", "spatial", "depthwise", "pointwise", "dense")
    for layer, name in zip(layers, names, strict=True):
        layer.weight.data = torch.tensor(weights[name]).reshape(layer.weight.shape)
    nn.init.zeros_(dense.bias)
    network = nn.Sequential(
        *(nn.ZeroPad2d((31, 32, 0, 0)), temporal, norm(8), spatial, norm(16)),
        *(nn.ELU(), nn.AvgPool2d((1, 4)), nn.Dropout(dropout)),
        *(nn.ZeroPad2d((7, 8, 0, 0)), depthwise, pointwise, norm(16)),
        *(nn.ELU(), nn.AvgPool2d((1, 8)), nn.Dropout(dropout)),
        *(nn.Flatten(), dense, nn.Flatten(0)),
    )
    return network, spatial.weight


def train_peer(examples, dropout):
    """The same start, batches and learning rates as ours."""
    rng = np.random.default_rng(1)
    network, spatial = layer_by_layer(ARCHITECTURE.initial(rng, N_CHANNELS, N_SAMPLES)[0], dropout)
    adam = torch.optim.Adam(network.parameters(), eps=1e-7)
    inputs, targets = map(torch.from_numpy, examples)
    batches = rng.permutation(N_TRIALS).reshape(-1, BATCH)
    for rows, rate in zip(batches, RATE * descent._schedule(len(batches)), strict=True):
        adam.param_groups[0]["lr"] = float(rate)
        adam.zero_grad()
        nn.functional.mse_loss(network(inputs[rows, None]), targets[rows]).backward()
        adam.step()
        spatial.data.renorm_(2, 0, 1)
    return network


def test_both_learn_the_same(examples):
    """Without dropout, which each draws in its own way, and normalizing by the batch."""
    inputs = examples.inputs[: descent.PREDICTION_BATCH]
    ours = descent.predict(ARCHITECTURE, train_ours(examples, 0)._replace(statistics={}), inputs)
    peer = train_peer(examples, 0)(torch.from_numpy(inputs[:, None])).detach().numpy()
    assert np.abs(ours - peer).mean() < 0.05 * np.std(peer)


@pytest.mark.benchmark(group="eegnet training")
def test_eegnet_training_ours(benchmark, examples):
    benchmark.pedantic(train_ours, (examples, 0.5), rounds=10, warmup_rounds=1)


@pytest.mark.benchmark(group="eegnet training")
def test_eegnet_training_peer(benchmark, examples):
    benchmark.pedantic(train_peer, (examples, 0.5), rounds=5, warmup_rounds=1)
