"""Turns arrays and this package's classes into plain JSON values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar

import numpy as np

from ._errors import InvalidRequest

BOUNDS = ("/constraints/controls/low", "/constraints/controls/high")


class Part:
    """A dataclass that stands for an object of the job format."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _tag: ClassVar[str | None] = None

    def _members(self) -> dict[str, Any]:
        return {"type": self._tag} | {field.name: getattr(self, field.name) for field in fields(self)}


def plain(value: Any, pointer: str = "", *, keeps_none: bool = False) -> Any:
    """`pointer` says where the value lies in the request, for messages.

    `keeps_none` is for a merge patch, in whose dicts None removes a field. In a class it means "not given".
    """
    if isinstance(value, float):
        return _number(float(value), pointer)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Part):
        return plain(value._members(), pointer)
    if isinstance(value, Mapping):
        value = _with_plant_definitions(value, pointer)
        given = ((str(name), member) for name, member in value.items() if keeps_none or member is not None)
        return {
            name: plain(member, f"{pointer}/{escape(name)}", keeps_none=keeps_none) for name, member in given
        }
    if isinstance(value, list | tuple | range):
        return [plain(entry, f"{pointer}/{index}") for index, entry in enumerate(value)]
    if hasattr(value, "__array__"):
        array = as_array(value, pointer)
        if array.dtype.kind in "iuf" and array.itemsize <= 8 and np.isfinite(array).all():
            return array.tolist()
        if array.dtype.kind in "fbUO":
            return plain((array.astype(float) if array.dtype.kind == "f" else array).tolist(), pointer)
        raise InvalidRequest(f"an array of {array.dtype} cannot be sent; give real numbers", pointer)
    # A policy or a dataset stands for its id.
    if isinstance(getattr(value, "id", None), str):
        return value.id
    if pointer == "/solver/warm_start" and hasattr(value, "upload"):
        raise InvalidRequest("this policy is not on the server; give policy.upload(client)", pointer)
    raise InvalidRequest(f"a {type(value).__name__} cannot be sent; give numbers, lists or arrays", pointer)


def _with_plant_definitions(job: Mapping[Any, Any], pointer: str) -> Mapping[Any, Any]:
    """Moves the `define` of a plant, which the job format lacks, into that of its job or merge patch."""
    plant = job.get("dynamics")
    if not isinstance(plant, Part) or getattr(plant, "define", None) is None:
        return job
    members = {name: member for name, member in plant._members().items() if member is not None}
    brought, own = members.pop("define"), job.get("define") or {}
    for place, definitions in (("dynamics/define", brought), ("define", own)):
        if not isinstance(definitions, Mapping):
            raise InvalidRequest("give a dict from names to formulas", f"{pointer}/{place}")
    for name, formula in own.items():
        if brought.get(name, formula) != formula:
            raise InvalidRequest(
                f"the plant defines {name!r} too; rename this one", f"{pointer}/define/{escape(name)}"
            )
    # A converted plant with a `next` state defines the time by the step.
    if str(brought.get("t")).startswith("k*"):
        for place, names in (("define", {**brought, **own}), ("inputs", job.get("inputs"))):
            if isinstance(names, Mapping) and "k" in names:
                raise InvalidRequest(
                    "this hides the step, from which the plant has its `t`; rename it", f"{pointer}/{place}/k"
                )
    return {**job, "dynamics": members, "define": {**brought, **own}}


def as_array(value: Any, pointer: str | None = None) -> np.ndarray[Any, Any]:
    if np.ma.is_masked(value):
        raise InvalidRequest("the array has masked entries; fill them or drop their rows", pointer)
    try:
        return np.asarray(value)
    except ValueError:
        raise InvalidRequest("the rows differ in length; give a full table", pointer) from None


def _number(value: float, pointer: str) -> float:
    if math.isfinite(value):
        return value
    if math.isinf(value) and pointer.startswith(BOUNDS):
        # JSON has no infinity, and the server takes a bound this large for an open side.
        return math.copysign(1e308, value)
    raise InvalidRequest(f"this is {value}; give a finite number", pointer)


def escape(name: str) -> str:
    return name.replace("~", "~0").replace("/", "~1")
