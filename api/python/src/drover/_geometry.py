"""Where a job's target, obstacles and bounds lie in a picture."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._names import places
from ._records import Array

Spec = Mapping[str, Any]
Steps = NDArray[np.int64]

MOST_TURNS = 8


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


def turns(ends: Array, center: Array, is_angle: Sequence[bool]) -> Array:
    """The shifts by whole turns, a row each, that bring a target at `center` to where trajectories end."""
    counts = np.round((ends - center) / (2 * np.pi)) * is_angle
    distinct, visits = np.unique(counts + 0.0, axis=0, return_counts=True)
    return np.asarray(2 * np.pi * distinct[np.argsort(-visits, kind="stable")[:MOST_TURNS]])


def extent(obstacle: Spec, states: Sequence[str], steps: Steps) -> tuple[list[int], Array, Array]:
    """An obstacle's coordinates, and its centre and half-widths at `steps`. It stops at the horizon."""
    if obstacle["type"] == "box":
        low, high = np.array(obstacle["low"], float), np.array(obstacle["high"], float)
        center, half = (low + high) / 2, (high - low) / 2
    else:
        center = np.array(obstacle["center"], float)
        half = np.array(obstacle.get("radii", obstacle.get("radius")), float)
    center, half = np.broadcast_arrays(np.atleast_2d(center), half)
    dims = places(obstacle.get("dims") or range(center.shape[1]), states)
    rows = np.minimum(steps, len(center) - 1)
    return dims, center[rows], half[rows]


def bounds(problem: Spec, control: int) -> list[float]:
    """The sides on which a control is bounded, by its own bounds or by the length of all controls."""
    given = (problem.get("constraints") or {}).get("controls") or {}
    reach, sides = given.get("max_norm") or np.inf, []
    for sign, side in ((-1, given.get("low")), (1, given.get("high"))):
        value = side[control] if isinstance(side, list) else side
        sides.append(sign * min(reach, np.inf if value is None else sign * value))
    return [value for value in sides if abs(value) < 1e30]
