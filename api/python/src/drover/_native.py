"""A policy in this process's memory, through the C interface in `api/python/native/lib.rs`."""

from __future__ import annotations

import ctypes
import json
import math
import weakref
from collections.abc import Mapping
from ctypes import POINTER, byref, c_char, c_char_p, c_double, c_size_t, c_uint32, c_void_p
from functools import cache
from typing import Any

import numpy as np

from . import _programs
from ._errors import DroverError, InvalidRequest, NotInstalled
from ._records import Array

INTERFACE = 2
DONE, REFUSED = 0, 1
# Up to this many rows, a query keeps the GIL. Beside a busy thread, getting it back would take 5 ms.
FEW_ROWS = 64
ONE = c_size_t(1)

# The arguments of each function that gives a reply.
SIGNATURES: dict[str, Any] = {
    "drover_ceilings": [],
    "drover_read_table": [c_char_p, c_size_t, c_char_p],
    "drover_open": [c_char_p, c_size_t, POINTER(c_void_p)],
    "drover_describe": [c_void_p],
    "drover_job": [c_void_p],
    "drover_export": [c_void_p, c_char_p],
    "drover_check": [c_void_p, c_char_p, c_char_p],
    # Left undeclared, which saves a microsecond a call. Python's integers then go as C's `int`.
    "drover_control": None,
}


class Refusal(Exception):
    """Why a query has no answer, and the row at fault."""

    def __init__(self, detail: str, row: int) -> None:
        super().__init__(detail)
        self.detail, self.row = detail, row


class _Reply(ctypes.Structure):
    _fields_ = (("status", c_uint32), ("row", c_size_t), ("data", c_void_p), ("length", c_size_t))


@cache
def library(keeps_lock: bool = False) -> ctypes.CDLL:
    path = _programs.library()
    try:
        loaded = (ctypes.PyDLL if keeps_lock else ctypes.CDLL)(str(path))
        is_ours = loaded.drover_interface() == INTERFACE
    except (OSError, AttributeError) as error:
        raise NotInstalled(f"{path} does not load ({error}); {_programs.REMEDY}") from None
    if not is_ours:
        raise NotInstalled(f"{path} is of another release than this package; install the two together")
    for name, arguments in SIGNATURES.items():
        function = getattr(loaded, name)
        function.argtypes, function.restype = arguments, c_void_p
    for function in (loaded.drover_close, loaded.drover_release):
        function.argtypes, function.restype = [c_void_p], None
    return loaded


def ceilings() -> dict[str, int]:
    """The largest sizes that a job may ever have, by the names of their limits."""
    limits: dict[str, int] = json.loads(_take(library().drover_ceilings()))
    return limits


def read_table(file: bytes, options: dict[str, Any]) -> tuple[dict[str, Any], bytes]:
    """What is known of the table, and its numbers row by row."""
    reply = _take(library().drover_read_table(file, len(file), json.dumps(options).encode()))
    about, _, numbers = reply.partition(b"\n")
    return json.loads(about), numbers


class NativePolicy:
    """It checks no sizes, so its callers must."""

    def __init__(self, file: bytes) -> None:
        self._handle = c_void_p()
        _take(library().drover_open(file, len(file), byref(self._handle)))
        # In a cycle of garbage, a finalizer on `self` would run before a user's `__del__` that makes a query.
        # The collector does not track arrays, so this one lasts until `self` is really freed.
        self._lifetime = np.empty(0)
        # At exit, a daemon thread may still be in a query.
        weakref.finalize(self._lifetime, library().drover_close, self._handle).atexit = False
        self._control_few, self._control_many = library(True).drover_control, library().drover_control
        self.about: dict[str, Any] = json.loads(_take(library().drover_describe(self._handle)))
        self._width: int = self.about["controls"]
        self._row = c_double * self._width

    def job(self) -> dict[str, Any]:
        job: dict[str, Any] = json.loads(_take(library().drover_job(self._handle)))
        return job

    def export(self, format: str) -> bytes:
        return _take(library().drover_export(self._handle, format.encode()))

    def check(self, step: float | None, rows: int, width: int, inputs: Mapping[str, Array]) -> dict[str, Any]:
        """The server's verdict on a query. An input is one number, or has one for each row."""
        names = [(name, values.ndim > 0) for name, values in inputs.items()]
        outline = json.dumps({"step": step, "rows": rows, "width": width, "inputs": names}).encode()
        numbers = b"".join(values.tobytes() for values in inputs.values())
        reply = library(rows <= FEW_ROWS).drover_check(self._handle, outline, numbers)
        verdict: dict[str, Any] = json.loads(_take(reply))
        return verdict

    def control(self, step: int, state: bytes, inputs: bytes) -> Array:
        """The control for one state. Raises `Refusal`."""
        control = self._row()
        if reply := self._control_few(self._handle, step, ONE, state, inputs, False, control):
            _take(reply, by_row=True)
        return np.frombuffer(control)

    def controls(self, step: int, shape: tuple[int, ...], states: bytes, inputs: bytes, vary: bool) -> Array:
        """Likewise for states with the leading axes `shape`. `inputs` has a row for each if they `vary`."""
        rows, controls = math.prod(shape), np.empty((*shape, self._width))
        call = self._control_few if rows <= FEW_ROWS else self._control_many
        first = byref(c_double.from_buffer(controls.data))
        _take(call(self._handle, step, c_size_t(rows), states, inputs, vary, first), by_row=True)
        return controls


def _take(address: int | None, *, by_row: bool = False) -> bytes:
    """A reply's bytes. It is released either way."""
    if address is None:
        return b""
    try:
        reply = _Reply.from_address(address)
        status, row = reply.status, reply.row
        # `string_at` stops at 2 GiB.
        data: bytes = (c_char * reply.length).from_address(reply.data).raw
    finally:
        library().drover_release(address)
    if status == DONE:
        return data
    if status == REFUSED:
        raise Refusal(data.decode(), row) if by_row else InvalidRequest(data.decode())
    raise DroverError(f"Drover's library failed ({data.decode()}); please report this as a bug")
