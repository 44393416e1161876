"""The server's answers that are plain data. Their fields are those of the OpenAPI document."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from datetime import datetime
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._ranges import Range

Array = NDArray[np.float64]
T = TypeVar("T")


def read(kind: type[T], answer: Mapping[str, Any], **converted: Any) -> T:
    """Builds a dataclass. It passes over what a newer server adds, and has defaults for what is left out."""
    values = {
        member.name: answer.get(member.name)
        for member in fields(kind)  # type: ignore[arg-type]
        if member.name in answer or (member.default is MISSING and member.default_factory is MISSING)
    }
    times = {name: _time(text) for name, text in values.items() if name.endswith("_at") and text}
    return kind(**values | times | converted)


def _time(text: str) -> datetime:
    # Python 3.10 reads neither `Z` nor every number of decimals.
    whole, _, decimals = text.removesuffix("Z").partition(".")
    return datetime.fromisoformat(f"{whole}.{decimals[:6]:0<6}+00:00")


@dataclass(frozen=True)
class Validation:
    """The sizes of a job that would be accepted. `notes` tell how its datasets were matched to the states."""

    solver: str
    horizon: int
    states: int
    controls: int
    notes: list[str] = field(default_factory=list, hash=False)
    inputs: dict[str, Range] = field(default_factory=dict, hash=False)
    stationary: bool = False


@dataclass(frozen=True)
class Pruned:
    """The ids of what was deleted, or in a dry run would be. With `more`, another call would find more."""

    dry_run: bool
    datasets: list[str]
    jobs: list[str]
    policies: list[str]
    more: bool
    freed_bytes: int
    used_bytes: int
    quota_bytes: int


@dataclass(frozen=True)
class Metric:
    """One point of a training curve, measured on validation samples."""

    iteration: int
    seconds: float
    fraction: float
    cost: float
    running_cost: float
    kl: float | None
    w2_ratio: float | None
    collision_rate: float | None
    kl_weight: float | None
    learning_rate: float | None


@dataclass(frozen=True)
class Revision:
    """One entry of a deployment's history."""

    revision: int
    policy_id: str
    restored_from: int | None
    created_at: datetime


@dataclass(frozen=True)
class Invertibility:
    """Whether the map from the first state to the last is one-to-one, and on what evidence."""

    status: str
    margin: float | None
    basis: str


@dataclass(frozen=True)
class RequirementReport:
    """The share of trajectories that break a requirement, a 95% upper bound, and the share allowed."""

    rate: float
    rate_bound: float
    risk: float
    met: bool

    def __str__(self) -> str:
        rate, bound, risk = map(_percent, (self.rate, self.rate_bound, self.risk))
        verdict = "met" if self.met else "NOT MET"
        return f"{verdict}: broken by {rate} (under {bound} at 95% confidence), against {risk}"


@dataclass(frozen=True)
class WaypointReport:
    """How near the states at `step` are to a waypoint. The figures mean what the report's own do."""

    step: int
    met: bool
    kl: float | None
    entropy_estimated: bool
    moment_kl: float | None
    told_apart: float | None
    w2: float
    w2_floor: float
    w2_samples: int
    mode_shares: list[float] | None

    def __str__(self) -> str:
        figures = []
        if self.kl is not None:
            figures.append(f"KL {self.kl:.3g}")
        if self.moment_kl is not None and self.moment_kl != self.kl:
            figures.append(f"KL of the fits {self.moment_kl:.3g}")
        if self.told_apart is not None:
            figures.append(f"told apart {self.told_apart:.1%}")
        if self.w2_samples:
            figures.append(f"W2 {self.w2:.3g} (sampling floor {self.w2_floor:.3g})")
        if self.mode_shares:
            figures.append("mode shares " + " / ".join(f"{share:.1%}" for share in self.mode_shares))
        return f"{'met' if self.met else 'NOT MET'} at step {self.step}: {', '.join(figures)}"


@dataclass(frozen=True)
class RangePart:
    """The trajectories on which an input or a parameter lay from `low` to `high`.

    `cost` is their mean running and final cost, and `broken` the share that break a requirement or touch a
    keep-out shape. `target_distance` is the root mean square distance of their ends from the target's mean,
    in its deviations: the target itself shows 1.
    """

    low: float
    high: float
    cost: float
    broken: float
    target_distance: float | None


@dataclass(frozen=True)
class RangeReport:
    """How a policy does across an input or an uncertain parameter. `worst` is a place in `parts`."""

    name: str
    is_input: bool
    parts: list[RangePart]
    worst: int

    def __str__(self) -> str:
        part = self.parts[self.worst]
        place = (
            f"worst from {part.low:.4g} to {part.high:.4g}" if part.low < part.high else f"at {part.low:.4g}"
        )
        text = f"{place}: cost {part.cost:.5g}"
        if part.broken:
            text += f", {_percent(part.broken)} break a limit"
        if part.target_distance is not None:
            text += f", ends {part.target_distance:.2f} deviations off"
        return text


@dataclass(frozen=True)
class LongRun:
    """A stationary policy, run for several horizons in a row. `costs` and `broken` have an entry for each.

    It `holds` if the later ones stay finite and keep the target and the requirements, at no climbing cost.
    """

    holds: bool
    costs: list[float]
    broken: list[float]
    samples: int

    def __str__(self) -> str:
        count = len(self.costs)
        text = f"{'holds' if self.holds else 'DOES NOT HOLD'}: {count} horizon{'s' * (count != 1)} flown"
        if count > 1:
            text += f", cost {self.costs[0]:.5g} in the first and {self.costs[-1]:.5g} in the last"
        if any(self.broken):
            text += f", up to {_percent(max(self.broken))} break a limit"
        return text


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"


@dataclass(frozen=True)
class Report:
    """What was measured of a policy, on samples that training never saw. Print it for a summary.

    `requirements` and `waypoints` follow the order of the job's. Without a target `w2_samples` is 0, and
    there is no W2. `ranges` has an entry for each input and uncertain parameter, which the other figures
    pool. Only a stationary policy has a `long_run`.
    """

    constraints_met: bool
    warnings: list[str]
    cost: float | None
    running_cost: float
    control_effort: float
    peak_control: float
    optimum: float | None
    optimality_gap: float | None
    kl: float | None
    entropy_estimated: bool
    w2: float
    w2_floor: float
    w2_samples: int
    mode_shares: list[float] | None
    collision_rate: float
    collision_rate_bound: float | None
    segment_collision_rate: float
    min_abs_logdet: float | None
    min_logdet: float | None
    invertibility: Invertibility
    samples: int
    terminal_cost: str
    terminal_cost_reason: str
    kl_weight: float | None
    stop_reason: str
    iterations: int
    seconds: float
    device: str
    device_reason: str = ""
    final_cost: float = 0.0
    requirements: list[RequirementReport] = field(default_factory=list)
    moment_kl: float | None = None
    told_apart: float | None = None
    substeps: int | None = None
    interrupted: bool = False
    ranges: list[RangeReport] = field(default_factory=list)
    long_run: LongRun | None = None
    waypoints: list[WaypointReport] = field(default_factory=list)

    @classmethod
    def _read(cls, answer: Mapping[str, Any]) -> Report:
        ranges = [
            read(RangeReport, each, parts=[read(RangePart, part) for part in each["parts"]])
            for each in answer.get("ranges", [])
        ]
        long_run = answer.get("long_run")
        return read(
            cls,
            answer,
            invertibility=read(Invertibility, answer["invertibility"]),
            requirements=[read(RequirementReport, each) for each in answer.get("requirements", [])],
            waypoints=[read(WaypointReport, each) for each in answer.get("waypoints", [])],
            ranges=ranges,
            long_run=long_run and read(LongRun, long_run),
        )

    def __str__(self) -> str:
        rows = {"constraints": "met" if self.constraints_met else "NOT MET"}
        if self.cost is not None:
            rows["cost"] = f"{self.cost:.5g}"
        rows["running cost"] = f"{self.running_cost:.5g} (peak control {self.peak_control:.3g})"
        if self.final_cost:
            rows["final cost"] = f"{self.final_cost:.5g}"
        if self.optimum is not None and self.optimality_gap is not None:
            rows["optimum"] = f"{self.optimum:.5g} (gap {self.optimality_gap:.2%})"
        if self.kl is not None:
            untested = "" if self.terminal_cost == "likelihood" else "; tested only if the job sets max_kl"
            estimated = f" (entropy estimated{untested})" if self.entropy_estimated else ""
            rows["KL"] = f"{self.kl:.3g}{estimated}"
        if self.moment_kl is not None and self.moment_kl != self.kl:
            rows["KL of the fits"] = f"{self.moment_kl:.3g}"
        if self.told_apart is not None:
            rows["told apart"] = f"{self.told_apart:.1%} (50% is chance)"
        if self.w2_samples:
            rows["W2"] = f"{self.w2:.3g} (sampling floor {self.w2_floor:.3g})"
        if self.mode_shares:
            rows["mode shares"] = ", ".join(f"{share:.1%}" for share in self.mode_shares)
        rows |= {f"waypoint {index}": str(each) for index, each in enumerate(self.waypoints)}
        if (bound := self.collision_rate_bound) is not None:
            rows["collisions"] = f"{self.collision_rate:.2%} (under {bound:.2%} at 95% confidence)"
        rows |= {f"requirement {index}": str(each) for index, each in enumerate(self.requirements)}
        rows |= {
            f"{'input' if each.is_input else 'parameter'} {each.name}": str(each) for each in self.ranges
        }
        if self.long_run is not None:
            rows["long run"] = str(self.long_run)
        rows["invertibility"] = self.invertibility.status
        rows["training"] = f"{self.stop_reason}, at iteration {self.iterations} after {self.seconds:.2f} s"
        if self.substeps is not None:
            rows["substeps"] = str(self.substeps)
        if self.device_reason:
            rows["device"] = f"{self.device}: {self.device_reason}"
        width = max(14, *map(len, rows))
        lines = [f"{name:<{width}} {text}" for name, text in rows.items()]
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))


@dataclass(frozen=True, eq=False)
class WaypointSamples:
    """Samples of a waypoint, a row each, in the coordinates `dims`. Those are empty for one with `of`."""

    step: int
    dims: list[int]
    samples: Array = field(repr=False)


def _rows(points: list[list[float]], dims: list[int]) -> Array:
    return np.array(points, float) if points else np.empty((0, len(dims)))


@dataclass(frozen=True, eq=False)
class Rollout:
    """Trajectories from `step` on. The same `seed` gives them again.

    `states` is (trajectories, steps + 1, states) and `controls` is (trajectories, steps, controls).
    `target_samples` has a row each, in the coordinates `target_dims`. Those are empty for a job with no
    target, and for `target.of`, where the samples have a column for each formula.
    `inputs` and the uncertain `parameters` have, by name, a value for each trajectory.
    `waypoints` follows the order of the job's, each with as many samples as were asked of the target.
    """

    policy_id: str
    step: int
    seed: int
    states: Array = field(repr=False)
    controls: Array = field(repr=False)
    target_samples: Array = field(repr=False)
    target_dims: list[int]
    inputs: dict[str, Array] = field(default_factory=dict, repr=False)
    parameters: dict[str, Array] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
    waypoints: list[WaypointSamples] = field(default_factory=list, repr=False)

    @classmethod
    def _read(cls, answer: Mapping[str, Any]) -> Rollout:
        waypoints = [
            read(WaypointSamples, each, samples=_rows(each["samples"], each["dims"]))
            for each in answer.get("waypoints", [])
        ]
        named = {
            kind: {name: np.array(values, float) for name, values in answer.get(kind, {}).items()}
            for kind in ("inputs", "parameters")
        }
        return read(
            cls,
            answer,
            states=np.array(answer["states"], float),
            controls=np.array(answer["controls"], float),
            target_samples=_rows(answer["target_samples"], answer["target_dims"]),
            waypoints=waypoints,
            **named,
        )
