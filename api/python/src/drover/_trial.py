"""The request to fly a stored policy on a changed job."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ._errors import InvalidRequest
from ._json import plain
from ._names import members, written
from ._problem import Problem, spelt_out, whole_job

Job = Problem | Mapping[str, Any]


def trial(changes: Job | None, job: Job | None, own_job: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The body. `own_job` gives the policy's job, which may take a request."""
    if changes is not None and job is not None:
        raise InvalidRequest("both `changes` and `job` are given; make the changes in the job, or drop it")
    if isinstance(changes, Problem):
        changes, job = None, changes
    try:
        if job is not None:
            return {"job": whole_job(job)}
        return {} if changes is None else {"changes": _patch(changes, own_job)}
    except InvalidRequest as error:
        # The server's pointers begin likewise.
        error.pointer = ("/changes" if job is None else "/job") + (error.pointer or "")
        raise


def _patch(changes: object, own_job: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    if not isinstance(changes, Mapping):
        raise InvalidRequest(
            f"this is a {type(changes).__name__}; give a Problem, or a dict of the job's fields to change"
        )
    if isinstance(changes.get("constraints"), Mapping):
        changes = {**changes, "constraints": spelt_out(changes["constraints"])}
    patch: dict[str, Any] = plain(changes, keeps_none=True)
    for end in ("initial", "target"):
        if isinstance(patch.get(end), dict):
            patch[end] |= _points_in_order(changes[end], patch[end], own_job(), end)
    return patch


def _points_in_order(law: Any, patch: Mapping[str, Any], own: Mapping[str, Any], end: str) -> dict[str, Any]:
    """A frame in a patch goes by name too, among the states that the patched law will speak of."""
    inherited = ("type",) if patch.get("dims") else ("type", "dims", "of")
    old, given = own.get(end) or {}, members(law)
    merged = {name: old.get(name) for name in inherited} | {name: given.get(name) for name in patch}
    ordered = written({"dynamics": own["dynamics"], end: merged})[end]
    return {name: ordered[name] for name in ("points", "parts") if isinstance(ordered.get(name), list)}
