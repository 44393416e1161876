"""A whole job. The server checks it; whatever is None is left to the server's default."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from ._errors import InvalidRequest
from ._formulas import Requirement, Table
from ._json import Part
from ._laws import Law, Waypoint
from ._names import written
from ._obstacles import Obstacle
from ._plants import Plant
from ._ranges import Range

if TYPE_CHECKING:
    from ._policy import Policy


@dataclass(kw_only=True)
class Cost(Part):
    """λ, R and Q. Without `kl_weight` the target is to be reached, and the solver finds the weight.

    `running` is a formula, summed over the steps with no factor of dt; with it, `control` defaults to 0.
    `final` is a formula of the last state. `pair` is summed like `running`, and in it `other(x)` is the x of
    another member of the swarm.
    """

    kl_weight: float | None = None
    control: ArrayLike | None = None
    state: ArrayLike | None = None
    running: str | None = None
    final: str | None = None
    pair: str | None = None


@dataclass
class ControlBounds(Part):
    """No answer is outside `low` and `high`, or longer than `max_norm`. None or infinity opens a side."""

    low: ArrayLike | None = None
    high: ArrayLike | None = None
    _: KW_ONLY
    max_norm: float | None = None


@dataclass(kw_only=True)
class Constraints(Part):
    """What counts as reached and as safe.

    (low, high) may stand for `ControlBounds`, and a comparison such as "x <= 1" for a `Requirement`.
    """

    controls: ControlBounds | tuple[ArrayLike | None, ArrayLike | None] | Mapping[str, Any] | None = None
    max_kl: float | None = None
    max_w2_ratio: float | None = None
    max_collision_rate: float | None = None
    require: Sequence[Requirement | str | Mapping[str, Any]] | Requirement | str | None = None

    def _members(self) -> dict[str, Any]:
        return spelt_out(super()._members())


def spelt_out(constraints: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `Constraints`, without their shorthands."""
    members = dict(constraints)
    controls, require = members.get("controls"), members.get("require")
    if isinstance(controls, tuple | list) and len(controls) == 2:
        members["controls"] = {"low": controls[0], "high": controls[1]}
    entries = [require] if isinstance(require, str | Requirement) else require
    if isinstance(entries, Sequence):
        members["require"] = [Requirement(each) if isinstance(each, str) else each for each in entries]
    return members


@dataclass
class Solver(Part):
    """How to train. `warm_start` is an earlier policy of the same shape, or its id."""

    type: Literal["neural", "paper", "exact"] | None = None
    _: KW_ONLY
    seed: int | None = None
    max_seconds: float | None = None
    max_iterations: int | None = None
    tolerance: float | None = None
    batch_size: int | None = None
    hidden: Sequence[int] | None = None
    learning_rate: float | None = None
    device: Literal["auto", "cpu", "cuda"] | None = None
    rollout: Literal["fused", "libtorch"] | None = None
    warm_start: Policy | str | None = None
    lipschitz: float | None = None
    terminal_covariance: Literal["equal", "upper_bound"] | None = None


@dataclass(kw_only=True)
class Problem(Part):
    """Steer `dynamics` from `initial` to `target` in `horizon` steps. Any part may be a dict instead.

    `waypoints` are targets to reach on the way. `target` may be left out if they, a cost or a requirement say
    what is wanted. Every formula may use those in `define` by their names, and call the `tables`.

    `inputs` are numbers that each query tells the policy, such as a goal, with the ranges to train over. Any
    formula may use them. `stationary` asks for a time-invariant policy, trained over `horizon` steps.
    """

    horizon: int
    stationary: bool | None = None
    inputs: Mapping[str, Range | Mapping[str, Any]] | None = None
    define: Mapping[str, str] | None = None
    tables: Mapping[str, Table | Mapping[str, Any]] | None = None
    dynamics: Plant | Mapping[str, Any]
    initial: Law | Mapping[str, Any]
    target: Law | Mapping[str, Any] | None = None
    waypoints: Sequence[Waypoint | Mapping[str, Any]] | None = None
    obstacles: Sequence[Obstacle | Mapping[str, Any]] | None = None
    cost: Cost | Mapping[str, Any] | None = None
    constraints: Constraints | Mapping[str, Any] | None = None
    solver: Solver | Mapping[str, Any] | None = None
    name: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The job in plain lists and numbers, ready for `json.dump`."""
        return written(self)


def whole_job(problem: Problem | Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(problem, Problem | Mapping):
        raise InvalidRequest(
            f"a job is a Problem or a dict, not a {type(problem).__name__}; load a file first"
        )
    return written(problem)
