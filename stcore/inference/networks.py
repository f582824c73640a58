"""The two networks, as plain functions of their weights. Only this module and `descent` import torch."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from stcore._checks import Floats

Weights = Mapping[str, Tensor]
Arrays = Mapping[str, NDArray[Any]]

WIDTH, DEPTH, COMPONENTS = 96, 3, 3
CHANNELS, DENSE = 16, 64


def _layers(rng: np.random.Generator, shapes: list[tuple[int, ...]]) -> dict[str, NDArray[np.float32]]:
    """Weights shaped (outputs, inputs, ...). NumPy draws them, so torch's own generator stays untouched."""
    weights = {}
    for i, shape in enumerate(shapes):
        scale = (0.1 if i == len(shapes) - 1 else 1) / np.sqrt(np.prod(shape[1:]))
        weights[f"weight{i}"] = (scale * rng.standard_normal(shape)).astype(np.float32)
        weights[f"bias{i}"] = np.zeros(shape[0], np.float32)
    return weights


def _dense(weights: Weights, layer: int, x: Tensor) -> Tensor:
    return functional.linear(x, weights[f"weight{layer}"], weights[f"bias{layer}"])


def _tensors(arrays: Arrays) -> dict[str, Tensor]:
    return {name: torch.tensor(array, device="cpu") for name, array in arrays.items()}


def new_cnn(rng: np.random.Generator, grid_shape: tuple[int, int, int], n_parameters: int) -> Arrays:
    n_levels, n_bins, n_lags = grid_shape
    convolutions: list[tuple[int, ...]] = [(CHANNELS, n_levels, 3, 3), (CHANNELS, CHANNELS, 3, 3)]
    n_cells = -(-n_bins // 2) * -(-n_lags // 2)
    return _layers(rng, [*convolutions, (DENSE, CHANNELS * n_cells), (n_parameters, DENSE)])


def _cnn(weights: Weights, grids: Tensor) -> Tensor:
    """The parameters on the prior's unit scale; the sigmoid keeps them inside it."""
    for layer, stride in enumerate((1, 2)):
        grids = functional.conv2d(grids, weights[f"weight{layer}"], weights[f"bias{layer}"], stride, 1).relu()
    return _dense(weights, 3, _dense(weights, 2, grids.flatten(1)).relu()).sigmoid()


def cnn_loss(weights: Weights, grids: Tensor, unit: Tensor) -> Tensor:
    return (_cnn(weights, grids) - unit).abs().mean()


def cnn_estimates(arrays: Arrays, grids: NDArray[np.float32]) -> Floats:
    weights = _tensors(arrays)
    parts = torch.tensor(grids, device="cpu").split(1024)
    return torch.cat([_cnn(weights, part) for part in parts]).numpy().astype(float)


def new_mixture(rng: np.random.Generator, n_inputs: int, n_parameters: int) -> Arrays:
    sizes = [n_inputs, *[WIDTH] * DEPTH, COMPONENTS * (1 + n_parameters + n_parameters**2)]
    weights = _layers(rng, [(after, before) for before, after in pairwise(sizes)])
    means = weights[f"bias{DEPTH}"][COMPONENTS : COMPONENTS * (1 + n_parameters)]
    means += rng.normal(0, 0.5, len(means))  # or the components would stay alike
    return weights


def _mixture(weights: Weights, x: Tensor, d: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Log weights (C, n), means (C, d, n), and the precision's root diag(exp(log_scale)) (I + lower).

    The data sets are on the last axis, where the elementwise operations vectorise.
    """
    hidden = functional.silu(_dense(weights, 0, x.clamp(-8, 8)))
    for layer in range(1, DEPTH):
        hidden = hidden + functional.silu(_dense(weights, layer, hidden))
    out = torch.addmm(weights[f"bias{DEPTH}"][:, None], weights[f"weight{DEPTH}"], hidden.T)
    logits, means, square = out.split([COMPONENTS, COMPONENTS * d, COMPONENTS * d * d])
    square = square.view(COMPONENTS, d, d, -1)
    log_scale = square.diagonal(dim1=1, dim2=2).transpose(1, 2).clamp(-6, 9)
    lower = square * x.new_ones(d, d).tril(-1)[:, :, None]
    return logits.log_softmax(0), means.view(COMPONENTS, d, -1), log_scale, lower


def mixture_loss(weights: Weights, x: Tensor, z: Tensor) -> Tensor:
    """Minus the log density of the true parameters, up to a constant."""
    log_weights, means, log_scale, lower = _mixture(weights, x, z.shape[1])
    gap = z.T - means
    whitened = (gap + (lower * gap[:, None]).sum(2)) * log_scale.exp()
    return -torch.logsumexp(log_weights + (log_scale - whitened.square() / 2).sum(1), 0).mean()


def mixture_posteriors(
    members: list[Arrays], x: NDArray[np.float32], d: int
) -> tuple[Floats, Floats, Floats]:
    """The weights, means and roots of `Posterior`, pooling the members' components."""
    inputs = torch.tensor(x, device="cpu")
    outputs = zip(*(_mixture(_tensors(member), inputs, d) for member in members), strict=True)
    log_weights, means, log_scale, lower = (
        np.moveaxis(torch.cat(p).double().numpy(), -1, 0) for p in outputs
    )
    roots = np.linalg.inv(lower + np.eye(d)) * np.exp(-log_scale)[:, :, None]
    return np.exp(log_weights) / len(members), means, roots
