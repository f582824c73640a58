"""Gradient descent for both networks, without touching torch's global state."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import count, pairwise
from typing import Any

import numpy as np
import torch
from joblib import Parallel, delayed
from torch import Tensor
from torch.optim.adamw import adamw

from stcore._utils.arguments import Array
from stcore._utils.errors import InputError
from stcore._utils.parallel import one_blas_thread, worker_count
from stcore._utils.progress import progress_bar
from stcore._utils.run import Run
from stcore.inference.neural.networks import ChiCNN, MixtureDensity, Network
from stcore.inference.reduction import Reduction, Singles
from stcore.inference.truncated_prior import Whitening

WINDOW = 1 << 15  # rows in memory at once
N_TEAMS, TEAM = 2, 2  # an ensemble's members are trained in teams, each in a thread
MOST_CALIBRATION = 20_000
_LONGEST_GRADIENT = 2.0 * TEAM**0.5

Disturb = Callable[[Array, np.random.Generator], None]

_lock = threading.Lock()
_thread_counts: list[int] = []


@dataclass(frozen=True)
class TrainingRows:
    """A network's inputs and targets, and how to learn from them. The last `n_held` are not learnt from."""

    inputs: Singles
    targets: Singles
    n_held: int
    reduction: Reduction
    epochs: int
    device: str

    @property
    def held(self) -> tuple[Singles, Singles]:
        size = min(self.n_held, MOST_CALIBRATION)
        return np.array(self.inputs[-size:]), np.array(self.targets[-size:])


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Small networks gain little from threads, and their rounding would depend on how many there are."""
    with _lock:
        before = torch.get_num_threads()  # a thread's first call would overwrite the setting below
        _thread_counts.append(_thread_counts[0] if _thread_counts else before)
        torch.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            before = _thread_counts.pop()
            if not _thread_counts or threading.current_thread() is threading.main_thread():
                torch.set_num_threads(before)


def checked_device(name: Any) -> torch.device:
    try:
        torch.ones(1, device=name).cpu()
        return torch.device(name)
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"PyTorch cannot use the device {name!r} here ({reason}). Use 'cpu'.") from None


class _AdamW:
    """With gradients clipped, since a rare, very noisy row can give a huge one.

    torch's own class would import its compiler, which takes longer than training for one record.
    """

    def __init__(self, network: Network) -> None:
        self.weights: list[Tensor] = list(network.parameters())
        self.moments = [[torch.zeros_like(weight) for weight in self.weights] for _ in range(2)]
        self.counts = [weight.new_zeros(()) for weight in self.weights]

    @torch.no_grad()
    def __call__(self, gradients: list[Tensor], rate: float) -> None:
        length = torch.cat([gradient.flatten() for gradient in gradients]).norm()
        options: dict[str, Any] = {"beta1": 0.9, "beta2": 0.99, "weight_decay": 0.05, "eps": 1e-8, "lr": rate}
        options |= {"fused": True, "amsgrad": False, "maximize": False}
        scale = (length / _LONGEST_GRADIENT).clamp(min=1)
        means, squares = self.moments
        adamw(self.weights, gradients, means, squares, [], self.counts, grad_scale=scale, **options)


@dataclass
class _Learner:
    """One network in training, with its own optimiser and random numbers."""

    network: Network
    descend: Callable[[list[Tensor], float], None]  # takes the gradients and the learning rate
    rng: np.random.Generator
    batch_size: int
    disturb: Disturb | None = None
    stopped: bool = False
    busy: threading.Lock = field(default_factory=threading.Lock)

    def learn(self, x: Array, y: Array, rates: Any) -> None:
        """One pass over these rows, while the learning rate moves from one of `rates` to the other."""
        with self.busy:
            if not self.stopped:
                torch.set_num_threads(1)  # a new thread's first matrix products would use all cores
                self._steps(x, y, rates)

    def stop(self) -> None:
        """Wait for the current batch. A thread that is inside torch when Python exits aborts the process."""
        self.stopped = True
        with self.busy:
            pass

    def _steps(self, x: Array, y: Array, rates: Any) -> None:
        order = self.rng.permuted(np.tile(np.arange(len(x)), (*self.network.stack, 1)), axis=-1)
        x, y = x[order], y[order]
        if self.disturb:
            self.disturb(x.reshape(order.size, -1), self.rng)
        parameters = list(self.network.parameters())
        inputs, targets = (
            torch.from_numpy(a).to(parameters[0].device).split(self.batch_size, order.ndim - 1)
            for a in (x, y)
        )
        with torch.enable_grad():
            for batch, target, rate in zip(
                inputs, targets, np.linspace(rates[0], rates[1], len(inputs)), strict=True
            ):
                if self.stopped:
                    return
                gradients = torch.autograd.grad(self.network.loss(batch, target), parameters)
                self.descend(
                    [each.contiguous() for each in gradients],
                    float(rate) * target.shape[-2] / self.batch_size,
                )


def _windows(n_rows: int) -> list[slice]:
    ends = np.linspace(0, n_rows, -(-n_rows // WINDOW) + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(ends)]


def train_cnn(rows: TrainingRows, run: Run) -> ChiCNN:
    """The paper's recipe: RMSprop with Keras's defaults, batches of 128.

    At a constant learning rate the weights never settle, and their jitter biases every estimate. So an
    epoch's result is a moving average of the weights, and the best on the validation set is kept.
    """
    grids, unit, rng = rows.inputs, rows.targets, run.rng()
    n_training = len(grids) - rows.n_held
    network = ChiCNN.new(rng, np.array(grids[: min(n_training, WINDOW)]), unit.shape[1]).to(rows.device)
    optimiser = torch.optim.RMSprop(network.parameters(), alpha=0.9, eps=1e-7, foreach=True)
    average, steps = ChiCNN(network.arrays()).to(rows.device), count(1)

    def descend(gradients: list[Tensor], rate: float) -> None:
        for weight, gradient in zip(network.parameters(), gradients, strict=True):
            weight.grad = gradient
        optimiser.param_groups[0]["lr"] = rate
        optimiser.step()
        share = max(0.003, 10 / (9 + next(steps)))
        for mean, weight in zip(average.parameters(), network.parameters(), strict=True):
            mean.detach().lerp_(weight.detach(), share)

    learner = _Learner(network, descend, rng, 128)
    validation = slice(n_training, n_training + WINDOW)
    best, least_error = average.arrays(), np.inf
    with one_torch_thread(), progress_bar("Training the network", rows.epochs) as advance:
        for _ in range(rows.epochs):
            for part in _windows(n_training):
                learner.learn(grids[part], unit[part], (1e-3, 1e-3))
            error = np.abs(average.estimates(grids[validation]) - unit[validation]).mean()
            if error < least_error:
                best, least_error = average.arrays(), error
            advance(1)
    return ChiCNN(best)


def train_mixtures(rows: TrainingRows, frame: Whitening, run: Run) -> MixtureDensity:
    """An ensemble, by AdamW with a short warm-up and a linear decay."""
    x, z, teams, learners = rows.inputs[: -rows.n_held], rows.targets[: -rows.n_held], [], []
    for own_rng in run.rng().spawn(N_TEAMS):
        teams.append(network := MixtureDensity.new(own_rng, TEAM, x.shape[1], z.shape[1]).to(rows.device))
        batch_size = int(np.clip(len(x) // 40, 64, 512))
        learners.append(_Learner(network, _AdamW(network), own_rng, batch_size, rows.reduction.disturb))
    windows = _windows(len(x)) * rows.epochs
    rates = 1e-2 * np.append(0.02, np.linspace(1, 0, len(windows)))
    with (
        one_torch_thread(),
        one_blas_thread(),
        progress_bar("Training the networks", len(windows)) as advance,
        Parallel(min(worker_count(run.n_jobs), N_TEAMS), backend="threading") as parallel,
        ExitStack() as stops,
    ):
        for learner in learners:
            stops.callback(learner.stop)
        for i, part in enumerate(windows):
            targets = frame.whitened(z[part])
            parallel(delayed(each.learn)(x[part], targets, rates[i : i + 2]) for each in learners)
            advance(1)
    return MixtureDensity.of([member for team in teams for member in team.members()])
