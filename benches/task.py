"""The examples in PyTorch, and the one judge that scores both the baseline's policies and Drover's."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from harness import Json, example
from torch import Tensor

Policy = Callable[[int, Tensor], Tensor]
"""From a step and rows of states to rows of controls."""

NONLINEAR = ["x + 0.1*sqrt(1 + y^2) + 0.1*u", "y + 0.1*x"]
# `letters` is known only by samples. These are more of them, which no training sees, and their law's
# entropy. An error in it would move every J by the same amount.
LETTERS_FRESH = Path(__file__).with_name("letters_fresh.csv")
LETTERS_ENTROPY = 3.8162
JUDGED_SAMPLES = 8192


class Mixture:
    def __init__(self, law: Json) -> None:
        parts = law.get("components", [law | {"weight": 1.0}])
        weights, self.means, covariances = (
            torch.tensor([part[key] for part in parts], dtype=torch.float64)
            for key in ("weight", "mean", "covariance")
        )
        self.weights = weights / weights.sum()
        self.roots = torch.linalg.cholesky(covariances)
        self.whitenings = torch.linalg.inv(self.roots)
        volumes = self.roots.logdet() + self.means.shape[1] / 2 * math.log(2 * math.pi)
        self.log_peaks = self.weights.log() - volumes

    def sample(self, count: int) -> Tensor:
        picks = torch.multinomial(self.weights, count, replacement=True)
        normal = torch.randn(count, self.means.shape[1], 1, dtype=torch.float64)
        return self.means[picks] + (self.roots[picks] @ normal)[..., 0]

    def even_sample(self, count: int) -> Tensor:
        """Quasi-random draws with each component's exact share and moments, which steady the averages."""
        clouds = []
        for seed, (weight, mean, root) in enumerate(zip(self.weights, self.means, self.roots, strict=True)):
            engine = torch.quasirandom.SobolEngine(len(mean), scramble=True, seed=seed)  # type: ignore[no-untyped-call, unused-ignore]
            normal = torch.special.ndtri(engine.draw(round(float(weight) * count), dtype=torch.float64))
            normal -= normal.mean(0)
            spread = torch.linalg.cholesky(normal.T @ normal / len(normal))
            clouds.append(mean + (root @ torch.linalg.solve(spread, normal.T)).T)
        return torch.cat(clouds)

    def log_density(self, x: Tensor) -> Tensor:
        scores = (x - self.means.to(x)[:, None]) @ self.whitenings.to(x).mT
        return torch.logsumexp(self.log_peaks.to(x)[:, None] - scores.square().sum(2) / 2, 0)


class Task:
    """An example whose plant is `x⁺ = f(x) + Bu`, with R = I and Q = 0."""

    def __init__(self, name: str) -> None:
        self.name, self.job = name, example(name)
        dynamics, initial, cost = self.job["dynamics"], self.job["initial"], self.job["cost"]
        self.is_linear = dynamics["type"] == "double_integrator"
        if list(cost) != ["kl_weight"] or not (self.is_linear or dynamics.get("next") == NONLINEAR):
            raise ValueError(f"examples/{name}.json has a plant or a cost that this benchmark does not know")
        self.horizon, self.kl_weight = self.job["horizon"], cost["kl_weight"]
        self.dt = dynamics.get("dt", 0.1)
        self.m = dynamics.get("dim", 1)
        self.n = 2 * self.m
        identity = torch.eye(self.n, dtype=torch.float64)
        self.a = identity + self.dt * torch.diag(torch.ones(self.m, dtype=torch.float64), self.m)
        self.b = self.dt * (identity[:, self.m :] if self.is_linear else identity[:, :1])
        # In both plants L_φ and ‖B‖ equal dt, so this is the paper's L = (1 − L_φ)/‖B‖.
        self.lipschitz = (1 - self.dt) / self.dt

        self.target = Mixture(self.job["target"])
        self.sample: Callable[[int], Tensor]
        if initial["type"] == "samples":
            points = torch.tensor(initial["points"])
            self.sample = lambda count: points[torch.randint(len(points), (count,))]
            self.fresh = torch.from_numpy(np.loadtxt(LETTERS_FRESH, delimiter=","))
            self.entropy = LETTERS_ENTROPY
        else:
            law = Mixture(initial)
            self.sample, self.fresh = law.sample, law.even_sample(JUDGED_SAMPLES)
            self.entropy = -float(law.log_density(self.fresh).mean())

    def advance(self, x: Tensor, u: Tensor) -> Tensor:
        if self.is_linear:
            return torch.add(x, torch.cat([x[:, self.m :], u], 1), alpha=self.dt)
        return torch.add(x, torch.cat([(1 + x[:, 1:].square()).sqrt() + u, x[:, :1]], 1), alpha=self.dt)

    def drift_response(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """`log det ∇f` and the rows of `(∇f⁻¹B)'`, for states in x's last axis."""
        if self.is_linear:
            return x.new_zeros(()), torch.linalg.solve(self.a, self.b).T.to(x)
        y = x[..., 1]
        determinant = 1 - self.dt**2 * y / (1 + y.square()).sqrt()
        return determinant.log(), x.new_tensor([[self.dt, -(self.dt**2)]]) / determinant[..., None, None]

    def running_cost(self, x: Tensor, u: Tensor) -> Tensor:
        cost = u.square().sum(-1)
        for obstacle in self.job.get("obstacles", []):
            offset = x[..., : len(obstacle["center"])] - x.new_tensor(obstacle["center"])
            cost = cost + obstacle["weight"] * torch.exp(-offset.square().sum(-1) / obstacle["radius"] ** 2)
        return cost

    def total_cost(self, running: Tensor, log_det: Tensor, end: Tensor) -> Tensor:
        """J, from each trajectory's running cost, `log det ∇F` and last state."""
        kl = -self.entropy - log_det.mean() - self.target.log_density(end).mean()
        cost: Tensor = running.mean() + self.kl_weight * kl
        return cost

    def judge(self, policy: Policy) -> float:
        """J on fresh samples, with the closed loop's Jacobian from central differences.

        A policy that folds has no KL by this identity, and gets an infinite J.
        """
        x = self.fresh
        running, log_det = x.new_zeros(len(x)), x.new_zeros(len(x))
        for step in range(self.horizon):
            widths = 2e-3 * x.std(0)
            shifts = torch.cat([x.new_zeros(1, self.n), widths.diag(), -widths.diag()])
            states = (x + shifts[:, None]).flatten(0, 1)
            controls = policy(step, states)
            moved = self.advance(states, controls).unflatten(0, (len(shifts), len(x)))
            slopes = (moved[1 : self.n + 1] - moved[self.n + 1 :]) / (2 * widths[:, None, None])
            signs, logs = torch.linalg.slogdet(slopes.transpose(0, 1))
            if signs.min() != signs.max():
                return math.inf
            running += self.running_cost(x, controls[: len(x)])
            log_det += logs
            x = moved[0]
        return float(self.total_cost(running, log_det, x))
