"""Where a job's target, obstacles and bounds lie in a picture."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._records import Array

Spec = Mapping[str, Any]


def coordinate_names(dynamics: Spec, states: int, controls: int) -> tuple[list[str], list[str]]:
    """The names of the states, and of the controls."""
    if dynamics["type"] == "expression":
        return list(dynamics["states"]), list(dynamics["controls"])
    letters = "pv" if dynamics["type"] == "double_integrator" else "x"
    return (
        [f"{letter}{index}" for letter in letters for index in range(states // len(letters))],
        [f"u{index}" for index in range(controls)],
    )


def gaussians(law: Spec, pair: Sequence[int]) -> list[tuple[Array, Array]]:
    """The means and covariances of a Gaussian's or a mixture's marginal. Empty for other laws."""
    parts = [law] if law["type"] == "gaussian" else law.get("components", [])
    marginals = []
    for part in parts:
        mean, covariance = np.array(part["mean"], float), np.array(part["covariance"], float)
        if covariance.ndim < 2:
            covariance = np.eye(len(mean)) * covariance
        if part.get("weight", 1) > 0:
            marginals.append((mean[list(pair)], covariance[np.ix_(pair, pair)]))
    return marginals


def contour(mean: Array, covariance: Array, deviations: float) -> Array:
    """The points at that Mahalanobis distance from the mean, a row each."""
    variances, directions = np.linalg.eigh(covariance)
    angles = np.linspace(0, 2 * np.pi, 121)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(mean + deviations * (circle * np.sqrt(variances.clip(0))) @ directions.T)


def extent(obstacle: Spec, horizon: int) -> tuple[list[int], Array, Array]:
    """An obstacle's coordinates, and its centre and half-widths at each of the steps 0 to `horizon`."""
    if obstacle["type"] == "box":
        low, high = np.array(obstacle["low"], float), np.array(obstacle["high"], float)
        center, half = (low + high) / 2, (high - low) / 2
    else:
        center = np.array(obstacle["center"], float)
        half = np.array(obstacle.get("radii", obstacle.get("radius")), float)
    shape = (horizon + 1, center.shape[-1])
    dims = list(obstacle.get("dims") or range(shape[1]))
    return dims, np.broadcast_to(center, shape), np.broadcast_to(half, shape)


def bounds(problem: Spec, control: int) -> list[float]:
    """The sides on which a control is bounded."""
    sides = ((problem.get("constraints") or {}).get("controls") or {}).values()
    values = [side[control] if isinstance(side, list) else side for side in sides]
    return [value for value in values if value is not None and abs(value) < 1e30]
