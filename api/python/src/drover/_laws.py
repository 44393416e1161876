"""A job's `initial`, `target` and `waypoints`.

A target describes all states, or those in `dims`, by name or number, or else the formulas in `of`.
With `within`, a Gaussian one means: end at its mean, and no wider than its covariance in any direction.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from ._dataset import Dataset
from ._errors import InvalidRequest
from ._json import Part


@dataclass
class _Law(Part):
    dims: Sequence[int | str] | None = field(default=None, kw_only=True)
    of: Sequence[str] | None = field(default=None, kw_only=True)
    within: bool | None = field(default=None, kw_only=True)

    def _scope(self) -> dict[str, Any]:
        """Those of a target's own fields that are given."""
        scope = {"dims": self.dims, "of": self.of, "within": self.within}
        return {name: value for name, value in scope.items() if value is not None}


@dataclass
class Gaussian(_Law):
    """`covariance` is a matrix, a diagonal, or one variance for all coordinates."""

    _tag = "gaussian"
    mean: ArrayLike
    covariance: ArrayLike


@dataclass
class Mixture(_Law):
    """Gaussians with `weights`, which are normalised, and equal by default."""

    _tag = "mixture"
    components: Sequence[Gaussian]
    weights: Sequence[float] | None = None

    def _members(self) -> dict[str, Any]:
        weights = [1.0] * len(self.components) if self.weights is None else self.weights
        if len(weights) != len(self.components):
            raise InvalidRequest(
                f"a mixture has {len(self.components)} components and {len(weights)} weights; give one each"
            )
        if not all(isinstance(part, Gaussian) and not part._scope() for part in self.components):
            raise InvalidRequest(
                "a mixture's components are Gaussians, with `dims`, `of` and `within` on the mixture alone"
            )
        components = [
            {"weight": weight, "mean": part.mean, "covariance": part.covariance}
            for weight, part in zip(weights, self.components, strict=True)
        ]
        return {"type": self._tag, "components": components} | self._scope()


@dataclass
class Samples(_Law):
    """A cloud: `points` with a row each, as in an array or from `read_points`, or a server's `dataset`.

    `weights` has a number for each point, or names the column that holds them, in a frame or in the dataset.
    A series of weights must have the same index as its frame.
    """

    _tag = "samples"
    points: ArrayLike | None = None
    dataset: Dataset | str | None = field(default=None, kw_only=True)
    weights: ArrayLike | str | None = field(default=None, kw_only=True)


@dataclass
class Uniform(_Law):
    """Uniform over a box."""

    _tag = "uniform"
    low: ArrayLike
    high: ArrayLike


@dataclass
class Product(_Law):
    """Independent distributions side by side, such as measured positions and Gaussian velocities."""

    _tag = "product"
    parts: Sequence[Law | Mapping[str, Any]]


Law = Gaussian | Mixture | Samples | Uniform | Product


@dataclass
class Waypoint(Part):
    """A distribution to reach on the way, at a `step` from 1 to the horizon.

    It is written as a target is, with its own `dims`, `of` and `within`.
    """

    step: int
    law: Law | Mapping[str, Any]

    def _members(self) -> dict[str, Any]:
        if not isinstance(self.law, _Law | Mapping):
            raise InvalidRequest(
                f"a waypoint's law is a {type(self.law).__name__}; write Waypoint(step, law), "
                "with a distribution such as Gaussian(...) or Samples(...)"
            )
        return {**(self.law._members() if isinstance(self.law, _Law) else self.law), "step": self.step}
