"""The request to fly a stored policy on a changed job."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ._errors import InvalidRequest
from ._json import plain
from ._names import members, put_in_order, state_names, written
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
            own = own_job()
            patch[end] |= _points_in_order(changes[end], patch[end], own.get(end), own["dynamics"], end)
    if isinstance(patch.get("waypoints"), list):
        job = {"dynamics": own_job()["dynamics"], "waypoints": changes["waypoints"]}
        patch["waypoints"] = written(job)["waypoints"]
    elif isinstance(patch.get("waypoints"), dict):
        # Entries to change, by their places.
        own = own_job()
        olds = {str(index): old for index, old in enumerate(own.get("waypoints") or [])}
        for index, law in members(changes["waypoints"]).items():
            if isinstance(entry := patch["waypoints"].get(str(index)), dict):
                entry |= _points_in_order(
                    law, entry, olds.get(str(index)), own["dynamics"], f"waypoints/{index}"
                )
    return patch


def _points_in_order(
    law: Any, patch: Mapping[str, Any], old: Mapping[str, Any] | None, dynamics: Any, place: str
) -> dict[str, Any]:
    """A frame in a patch goes by name too, among the states that the patched law will speak of."""
    inherited = ("type",) if patch.get("dims") else ("type", "dims", "of")
    given = members(law)
    merged = {name: (old or {}).get(name) for name in inherited} | {name: given.get(name) for name in patch}
    ordered = plain(merged, f"/{place}")
    put_in_order(merged, ordered, f"/{place}", state_names(dynamics))
    return {
        name: ordered[name] for name in ("points", "weights", "parts") if isinstance(ordered.get(name), list)
    }
