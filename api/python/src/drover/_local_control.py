"""A control query in this process. The server's own code checks any that is out of the ordinary."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._control import Named, Query
from ._errors import InvalidRequest
from ._json import escape, plain
from ._native import NativePolicy, Refusal
from ._records import Array

FLOAT = np.dtype(np.float64)
# Exact types, since a subclass may be a bool, a masked array or a table with labels.
SEQUENCES = frozenset({np.ndarray, list, tuple})
WHOLE_NUMBERS = frozenset({int, np.int32, np.int64})
NUMBERS = WHOLE_NUMBERS | {float, np.float32, np.float64}


class Controller:
    def __init__(self, native: NativePolicy) -> None:
        self._native, about = native, native.about
        self._one_state = (about["states"],)
        self._horizon, self._stationary = about["horizon"], about["stationary"]
        self._inputs = [(name, *ends) for name, ends in zip(about["inputs"], about["ends"], strict=True)]
        self._pack = struct.Struct(f"{len(self._inputs)}d").pack

    def usual(self, x: Any, step: Any, inputs: Any) -> Array | None:
        """The quick way, for plain numbers that are in order. None leaves the query to `general`."""
        if type(step) in WHOLE_NUMBERS and 0 <= step < self._horizon:
            step = int(step)
        elif self._stationary and (step is None or type(step) in WHOLE_NUMBERS):
            step = 0
        else:
            return None
        if type(x) not in SEQUENCES:
            return None
        try:
            told = []
            if inputs is not None or self._inputs:
                if type(inputs) is not dict or len(inputs) != len(self._inputs):
                    return None
                for name, low, high in self._inputs:
                    value: Any = inputs.get(name)
                    if type(value) not in NUMBERS or not low <= float(value) <= high:
                        return None
                    told.append(value)
            states = np.asarray(x)
            if states.dtype is not FLOAT:
                if states.dtype.kind not in "iuf":
                    return None
                states = states.astype(FLOAT)
            shape = states.shape
            if shape == self._one_state:
                return self._native.control(step, states.tobytes(), self._pack(*told))
            if shape[-1:] == self._one_state and states.size:
                return self._native.controls(step, shape[:-1], states.tobytes(), self._pack(*told), False)
        except (ValueError, OverflowError, Refusal):
            pass
        return None

    def general(self, x: ArrayLike, step: Any, inputs: Named | None) -> tuple[Array, list[str]]:
        """The controls and the warnings for any query."""
        query = Query.of(x, inputs)
        field = "/states" if query.shape else "/state"
        states = _finite(query.states, field).reshape(-1, query.states.shape[-1])
        given = {name: _finite(values, f"/inputs/{escape(name)}") for name, values in query.inputs.items()}
        verdict = self._native.check(_step(step), len(states), states.shape[1], given)
        if pointer := verdict.get("pointer"):
            raise InvalidRequest(
                verdict["detail"], "/states/0" if query.shape and pointer == "/state" else pointer
            )
        told = np.empty((len(states), len(self._inputs)))
        for column, (name, _, _) in enumerate(self._inputs):
            told[:, column] = given[name]
        try:
            controls = self._native.controls(
                verdict["step"], query.shape, states.tobytes(), told.tobytes(), True
            )
        except Refusal as refusal:
            raise InvalidRequest(refusal.detail, f"{field}/{refusal.row}" if query.shape else field) from None
        return controls, verdict["warnings"]


def _step(given: object) -> float | None:
    step: float | None = plain(given, "/step")
    if step is not None and type(step) not in (int, float):
        raise InvalidRequest(f"this is a {type(step).__name__}; give a whole number", "/step")
    return None if step is None else _float(step, "/step")


def _float(number: float, pointer: str) -> float:
    try:
        return float(number)
    except OverflowError:
        raise InvalidRequest("this integer is too large; give a number below 1e308", pointer) from None


def _finite(values: np.ndarray[Any, Any], pointer: str) -> Array:
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        # This names the entry at fault, and reads the objects that a frame of mixed columns holds.
        values = np.array(plain(values, pointer))
    if values.dtype.kind == "O" and all(type(entry) in (int, float) for entry in values.flat):
        # NumPy keeps integers beyond 64 bits as objects.
        values = np.array([_float(entry, pointer) for entry in values.flat]).reshape(values.shape)
    if values.dtype.kind not in "iuf":
        raise InvalidRequest("this holds something other than numbers; give real numbers", pointer)
    return values.astype(FLOAT, copy=False)
