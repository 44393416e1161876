"""A job's `dynamics`.

With `noise`, a matrix D with a row per state, D·w is added at each step. `angles` names the states that have
a period of 2π. A plant without names of its own has the states x0, x1, … and the controls u0, u1, ….
With `sensor_covariance`, a matrix, a diagonal or one variance, the policy sees the state plus such noise.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from numpy.typing import ArrayLike

from ._json import Part
from ._ranges import Parameter


@dataclass
class SingleIntegrator(Part):
    """x⁺ = x + dt·u, in `dim` coordinates."""

    _tag = "single_integrator"
    dim: int
    dt: float
    _: KW_ONLY
    noise: ArrayLike | None = None
    angles: Sequence[str] | None = None
    sensor_covariance: ArrayLike | None = None


@dataclass
class DoubleIntegrator(Part):
    """`dim` positions p0, p1, …, then `dim` velocities v0, v1, …: p⁺ = p + dt·v and v⁺ = v + dt·u."""

    _tag = "double_integrator"
    dim: int
    dt: float
    _: KW_ONLY
    noise: ArrayLike | None = None
    angles: Sequence[str] | None = None
    sensor_covariance: ArrayLike | None = None


@dataclass
class Linear(Part):
    """x⁺ = A·x + B·u + c. Each may have a first axis with an entry for each step.

    If `continuous`, that is the rate of x, which is discretised exactly with the control held for `dt`.
    """

    _tag = "linear"
    A: ArrayLike
    B: ArrayLike
    c: ArrayLike | None = None
    _: KW_ONLY
    continuous: bool | None = None
    dt: float | None = None
    noise: ArrayLike | None = None
    angles: Sequence[str] | None = None
    sensor_covariance: ArrayLike | None = None


@dataclass
class Expression(Part):
    """A formula for each state: its `next` value, or its `rate`, integrated over `dt` in `substeps`.

    A parameter is a number, or a range if it is uncertain. The policy is never told its value.
    """

    _tag = "expression"
    states: Sequence[str]
    controls: Sequence[str]
    _: KW_ONLY
    next: Sequence[str] | None = None
    rate: Sequence[str] | None = None
    dt: float | None = None
    integrator: Literal["rk4", "euler"] | None = None
    substeps: int | None = None
    parameters: Mapping[str, Parameter] | None = None
    noise: ArrayLike | None = None
    angles: Sequence[str] | None = None
    sensor_covariance: ArrayLike | None = None


Plant = SingleIntegrator | DoubleIntegrator | Linear | Expression
