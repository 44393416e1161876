"""The paper's recipe in PyTorch, written to be fast.

Each step has its own spectrally normalised tanh MLP, scaled by α·L, and AdamW trains them all. The
normalisation and the log-determinants of all steps run as batched products, and the log-determinant
needs only m tangents and one backward pass.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import torch
from harness import paper_widths, progress
from task import Task
from torch import Tensor
from torch.nn.functional import normalize

ALPHA = 0.9
BATCH_SIZE = 256
# The learning rate falls linearly to zero over this last share of the time.
DECAY_SHARE = 0.3


def mlp(x: Tensor, weights: list[Tensor], biases: list[Tensor]) -> list[Tensor]:
    """Every layer's output."""
    outputs = [x]
    for weight, bias in zip(weights[:-1], biases[:-1], strict=True):
        outputs.append(torch.addmm(bias, outputs[-1], weight).tanh())
    return [*outputs[1:], torch.addmm(biases[-1], outputs[-1], weights[-1])]


def kick_log_det(directions: Tensor, hidden: list[Tensor], weights: list[Tensor], scale: float) -> Tensor:
    """`log det(I + ∇π·∇f⁻¹B)` by step and sample, from tangents of the shape [step, sample, m, n]."""
    _, samples, m, _ = directions.shape
    tangents = directions.flatten(1, 2)
    for activation, weight in zip(hidden, weights, strict=False):
        slope = 1 - activation.square()
        tangents = ((tangents @ weight).unflatten(1, (samples, m)) * slope[:, :, None]).flatten(1, 2)
    kick = torch.eye(m) + scale * (tangents @ weights[-1]).unflatten(1, (samples, m))
    if m == 1:
        return kick[..., 0, 0].abs().log()
    return (kick[..., 0, 0] * kick[..., 1, 1] - kick[..., 0, 1] * kick[..., 1, 0]).abs().log()


@dataclass
class Kernels:
    """The two hot functions, eager or compiled."""

    name: str
    mlp: Callable[..., list[Tensor]] = mlp
    kick_log_det: Callable[..., Tensor] = kick_log_det


class Baseline:
    def __init__(self, task: Task) -> None:
        torch.manual_seed(0)
        self.task, self.scale = task, ALPHA * task.lipschitz
        shapes = list(pairwise([task.n, *paper_widths(task.name), task.m]))

        def initial(inputs: int, *shape: int) -> Tensor:
            return (torch.empty(task.horizon, *shape).uniform_(-1, 1) / math.sqrt(inputs)).requires_grad_()

        self.weights = [initial(inputs, inputs, outputs) for inputs, outputs in shapes]
        self.biases = [initial(inputs, outputs) for inputs, outputs in shapes]
        self.vectors = [torch.randn(task.horizon, outputs, 1) for _, outputs in shapes]
        self.normalised(15)

    def normalised(self, power_iterations: int) -> list[Tensor]:
        layers = []
        for index, weight in enumerate(self.weights):
            with torch.no_grad():
                for _ in range(power_iterations):
                    left = normalize(weight @ self.vectors[index], dim=1).mT
                    self.vectors[index] = normalize((left @ weight).mT, dim=1)
            layers.append(weight * (left @ weight @ self.vectors[index]).reciprocal())
        return layers

    def cost(self, x: Tensor, kernels: Kernels) -> Tensor:
        task, weights = self.task, self.normalised(1)
        step_weights, step_biases = (
            zip(*(layer.unbind() for layer in layers), strict=True) for layers in (weights, self.biases)
        )
        history = []
        for weights_now, biases_now in zip(step_weights, step_biases, strict=True):
            *hidden, output = kernels.mlp(x, list(weights_now), list(biases_now))
            control = self.scale * output
            history.append((x, control, *hidden))
            x = task.advance(x, control)
        states, controls, *hidden = (torch.stack(series) for series in zip(*history, strict=True))
        drift_log_det, directions = task.drift_response(states)
        directions = directions.expand(*states.shape[:2], task.m, task.n)
        log_det = drift_log_det + kernels.kick_log_det(directions, hidden, weights, self.scale)
        return task.total_cost(task.running_cost(states, controls).sum(0), log_det.sum(0), x)

    def train(self, seconds: float, learning_rate: float, kernels: Kernels) -> int:
        """Returns the number of iterations."""
        optimiser = torch.optim.AdamW(self.weights + self.biases, learning_rate, fused=True)
        start, iterations = time.perf_counter(), 0
        while (left := 1 - (time.perf_counter() - start) / seconds) > 0:
            optimiser.param_groups[0]["lr"] = learning_rate * min(1, left / DECAY_SHARE)
            optimiser.zero_grad()
            torch.autograd.backward(self.cost(self.task.sample(BATCH_SIZE).float(), kernels))
            optimiser.step()
            iterations += 1
        return iterations

    def judged_cost(self) -> float:
        with torch.no_grad():
            weights = self.normalised(1)

            def policy(step: int, states: Tensor) -> Tensor:
                layers = [layer[step] for layer in weights], [bias[step] for bias in self.biases]
                return self.scale * mlp(states.float(), *layers)[-1].double()

            return self.task.judge(policy)


def fastest_kernels(task: Task) -> Kernels:
    """Times eager PyTorch against torch.compile. Compiling is not charged to the baseline."""
    model, batch = Baseline(task), task.sample(BATCH_SIZE).float()
    torch.compiler.reset()
    compiled_mlp, compiled_log_det = (torch.compile(hot, dynamic=False) for hot in (mlp, kick_log_det))
    trials = [
        Kernels("eager"),
        Kernels("compiled log det", kick_log_det=compiled_log_det),
        Kernels("compiled", compiled_mlp, compiled_log_det),
    ]

    def seconds(kernels: Kernels) -> float:
        times = []
        for _ in range(12):
            start = time.perf_counter()
            torch.autograd.backward(model.cost(batch, kernels))
            times.append(time.perf_counter() - start)
        progress(f"{task.name}, {kernels.name}: {1000 * min(times):.0f} ms for a cost and its gradient")
        return min(times)

    return min(trials, key=seconds)
