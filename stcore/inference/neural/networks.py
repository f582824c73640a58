"""The two networks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from stcore._utils.arguments import Array, Floats

Arrays = Mapping[str, Array]

WIDTH, DEPTH, COMPONENTS = 96, 3, 3
CHANNELS, DENSE = 16, 64
LEAST_SPREAD = 1e-3  # of a cell of χ; one without pairs has none


def _random_arrays(rng: np.random.Generator, shapes: list[tuple[int, ...]]) -> dict[str, NDArray[np.float32]]:
    """Weights shaped (outputs, inputs, ...). NumPy draws them, so torch's own generator stays untouched."""
    arrays = {}
    for i, shape in enumerate(shapes):
        scale = (0.1 if i == len(shapes) - 1 else 1) / np.sqrt(np.prod(shape[1:]))
        arrays[f"weight{i}"] = (scale * rng.standard_normal(shape)).astype(np.float32)
        arrays[f"bias{i}"] = np.zeros(shape[0], np.float32)
    return arrays


class Network(nn.Module):
    """Its parameters have the names under which files store them."""

    def __init__(self, arrays: Arrays) -> None:
        super().__init__()
        for name, array in arrays.items():
            self.register_parameter(name, nn.Parameter(torch.tensor(array, device="cpu")))

    @property
    def stack(self) -> tuple[int, ...]:
        """The axes that come before the rows of a batch."""
        return ()

    def layer(self, number: int) -> tuple[Tensor, Tensor]:
        return getattr(self, f"weight{number}"), getattr(self, f"bias{number}")

    def arrays(self) -> Arrays:
        return {name: weight.cpu().numpy().copy() for name, weight in self.state_dict().items()}

    def loss(self, inputs: Tensor, targets: Tensor) -> Tensor:
        raise NotImplementedError


class ChiCNN(Network):
    """From χ grids to the parameters on the prior's unit scale; the sigmoid keeps them inside it.

    Each cell is standardised first. ψ2 shows only in cells of small χ, which raw inputs leave unlearnt.
    """

    centre: Tensor
    spread: Tensor

    def __init__(self, arrays: Arrays) -> None:
        raw = {"centre": np.zeros(1, np.float32), "spread": np.ones(1, np.float32)}  # in versions 1 and 2
        super().__init__({name: array for name, array in arrays.items() if name not in raw})
        for name, default in raw.items():
            self.register_buffer(name, torch.tensor(arrays.get(name, default), device="cpu"))

    @classmethod
    def new(cls, rng: np.random.Generator, grids: NDArray[np.float32], n_parameters: int) -> ChiCNN:
        _, n_levels, n_bins, n_lags = grids.shape
        convolutions: list[tuple[int, ...]] = [(CHANNELS, n_levels, 3, 3), (CHANNELS, CHANNELS, 3, 3)]
        n_cells = -(-n_bins // 2) * -(-n_lags // 2)
        arrays = _random_arrays(rng, [*convolutions, (DENSE, CHANNELS * n_cells), (n_parameters, DENSE)])
        return cls(arrays | {"centre": grids.mean(0), "spread": np.maximum(grids.std(0), LEAST_SPREAD)})

    def forward(self, grids: Tensor) -> Tensor:
        grids = (grids - self.centre) / self.spread
        for number, stride in enumerate((1, 2)):
            grids = functional.conv2d(grids, *self.layer(number), stride, 1).relu()
        hidden = functional.linear(grids.flatten(1), *self.layer(2)).relu()
        return functional.linear(hidden, *self.layer(3)).sigmoid()

    def loss(self, inputs: Tensor, targets: Tensor) -> Tensor:
        return (self(inputs) - targets).abs().mean()

    @torch.no_grad()
    def estimates(self, grids: NDArray[np.float32]) -> Floats:
        parts = torch.tensor(grids, device=self.layer(0)[0].device).split(1024)
        return torch.cat([self(part) for part in parts]).cpu().numpy().astype(float)


class MixtureDensity(Network):
    """Members of an ensemble, each from reduced features to a Gaussian mixture over d parameters.

    They lie along the first axis of every array, since a step of so small a network is half overhead.
    """

    @classmethod
    def new(cls, rng: np.random.Generator, n_members: int, n_inputs: int, d: int) -> MixtureDensity:
        sizes = [n_inputs, *[WIDTH] * DEPTH, COMPONENTS * (1 + d + d**2)]
        shapes: list[tuple[int, ...]] = [(after, before) for before, after in pairwise(sizes)]
        members = [_random_arrays(rng, shapes) for _ in range(n_members)]
        for arrays in members:
            means = arrays[f"bias{DEPTH}"][COMPONENTS : COMPONENTS * (1 + d)]
            means += rng.normal(0, 0.5, len(means))  # or the components would stay alike
        return cls.of(members)

    @classmethod
    def of(cls, members: Sequence[Arrays]) -> MixtureDensity:
        return cls({name: np.stack([each[name] for each in members]) for name in members[0]})

    def members(self) -> list[Arrays]:
        arrays = self.arrays()
        return [dict(zip(arrays, each, strict=True)) for each in zip(*arrays.values(), strict=True)]

    @property
    def stack(self) -> tuple[int, ...]:
        return (len(self.layer(0)[0]),)

    def _linear(self, number: int, x: Tensor) -> Tensor:
        weight, bias = self.layer(number)
        return torch.baddbmm(bias[..., None], weight, x)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """For (M, n, inputs): log weights (M, C, n), means (M, C, d, n), and the precision's root.

        That is diag(exp(log_scale)) (I + lower). With the data sets last, elementwise operations vectorise.
        """
        hidden = functional.silu(self._linear(0, x.clamp(-8, 8).mT))
        for number in range(1, DEPTH):
            hidden = hidden + functional.silu(self._linear(number, hidden))
        out = self._linear(DEPTH, hidden)
        d = math.isqrt(out.shape[1] // COMPONENTS)
        logits, means, square = out.split([COMPONENTS, COMPONENTS * d, COMPONENTS * d * d], 1)
        square = square.unflatten(1, (COMPONENTS, d, d))
        log_scale = square.diagonal(dim1=2, dim2=3).mT.clamp(-6, 9)
        lower = square * x.new_ones(d, d).tril(-1)[:, :, None]
        return logits.log_softmax(1), means.unflatten(1, (COMPONENTS, d)), log_scale, lower

    def loss(self, inputs: Tensor, targets: Tensor) -> Tensor:
        """Minus the log density of the true parameters, up to a constant, summed over the members."""
        log_weights, means, log_scale, lower = self(inputs)
        gap = targets.mT[:, None] - means
        whitened = (gap + (lower * gap[:, :, None]).sum(3)) * log_scale.exp()
        densities = torch.logsumexp(log_weights + (log_scale - whitened.square() / 2).sum(2), 1)
        return densities.sum() / -densities.shape[1]

    @torch.no_grad()
    def mixtures(self, x: NDArray[np.float32]) -> tuple[Floats, Floats, Floats]:
        """The weights, means and roots of `Posterior`, from all the members' components."""
        outputs = self(torch.tensor(x, device="cpu").expand(*self.stack, *x.shape))
        log_weights, means, log_scale, lower = (
            np.moveaxis(each.flatten(0, 1).double().numpy(), -1, 0) for each in outputs
        )
        roots = np.linalg.inv(lower + np.eye(means.shape[-1])) * np.exp(-log_scale)[:, :, None]
        return np.exp(log_weights) / self.stack[0], means, roots
