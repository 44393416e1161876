"""A job's `dynamics`. With `noise`, a matrix D with a row per state, D·w is added at each step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from numpy.typing import ArrayLike

from ._json import Part


@dataclass
class SingleIntegrator(Part):
    """x⁺ = x + dt·u, in `dim` coordinates."""

    _tag = "single_integrator"
    dim: int
    dt: float
    _: KW_ONLY
    noise: ArrayLike | None = None


@dataclass
class DoubleIntegrator(Part):
    """`dim` positions, then `dim` velocities: p⁺ = p + dt·v and v⁺ = v + dt·u."""

    _tag = "double_integrator"
    dim: int
    dt: float
    _: KW_ONLY
    noise: ArrayLike | None = None


@dataclass
class Linear(Part):
    """x⁺ = A·x + B·u + c. Each may have a first axis with an entry for each step."""

    _tag = "linear"
    A: ArrayLike
    B: ArrayLike
    c: ArrayLike | None = None
    _: KW_ONLY
    noise: ArrayLike | None = None


@dataclass
class Expression(Part):
    """A formula for each state: its `next` value, or its `rate`, which is integrated over `dt`."""

    _tag = "expression"
    states: Sequence[str]
    controls: Sequence[str]
    _: KW_ONLY
    next: Sequence[str] | None = None
    rate: Sequence[str] | None = None
    dt: float | None = None
    integrator: Literal["rk4", "euler"] | None = None
    parameters: Mapping[str, float] | None = None
    noise: ArrayLike | None = None


Plant = SingleIntegrator | DoubleIntegrator | Linear | Expression
