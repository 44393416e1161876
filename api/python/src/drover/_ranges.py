"""The ranges of a job's `inputs` and of its uncertain `parameters`. Each is drawn once for a trajectory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, SupportsFloat

from ._json import Part


@dataclass(frozen=True)
class Between(Part):
    """A number that is uniform between two ends."""

    low: float
    high: float


@dataclass(frozen=True)
class Normal(Part):
    """A Gaussian number. It takes a standard deviation, where `Gaussian` takes a covariance."""

    mean: float
    deviation: float


Range = Between | Normal
Parameter = SupportsFloat | Range | Mapping[str, Any]


def read_inputs(answer: Mapping[str, Any]) -> dict[str, Range]:
    """The `inputs` of a policy or a validation, which an older server leaves out."""
    return {
        name: Between(law["low"], law["high"]) if "low" in law else Normal(law["mean"], law["deviation"])
        for name, law in answer.get("inputs", {}).items()
    }
