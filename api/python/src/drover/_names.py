"""Matches the labels of pandas frames and series to a plant's states, as the server does a table's header."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ._errors import InvalidRequest
from ._json import Part, plain

# No server takes more.
MOST_STATES = 256


class StateNames(NamedTuple):
    """Names that are not the job's own count only all together: `x1, x2` is as likely to count from 1."""

    names: list[str]
    are_own: bool


def state_names(dynamics: Any) -> StateNames:
    """In order, from a job's `dynamics` in plain values. Empty for a plant that the server will refuse."""
    match dynamics:
        case {"type": "expression", "states": list(states)}:
            return StateNames([str(state) for state in states], are_own=True)
        case {"type": "single_integrator", "dim": int(count) | float(count)}:
            letters = "x"
        case {"type": "double_integrator", "dim": int(count) | float(count)}:
            letters = "pv"
        case {"type": "linear", "A": [[list(), *_] as rows, *_] | list(rows)}:
            letters, count = "x", len(rows)
        case _:
            letters, count = "", 0
    indices = range(int(count) if count <= MOST_STATES else 0)
    return StateNames([f"{letter}{index}" for letter in letters for index in indices], are_own=False)


def places(dims: Sequence[Any], states: Sequence[str]) -> list[int]:
    """The places of the states that `dims` gives by name or by number. What is no state is left out."""
    known = [dim for dim in dims if dim in states or dim in range(len(states))]
    return [states.index(dim) if isinstance(dim, str) else int(dim) for dim in known]


def labels(value: Any) -> list[str] | None:
    """A frame's columns or a series' index, unless they only count."""
    axis = getattr(value, "columns", getattr(value, "index", None)) if hasattr(value, "__array__") else None
    if axis is None or callable(axis) or not any(isinstance(label, str) for label in axis):
        return None
    return [str(label) for label in axis]


def order(header: Sequence[str], states: StateNames, wanted: Sequence[str], pointer: str) -> list[int]:
    """The columns that hold the `wanted` states. Those of a table that names none stay as they are."""
    named = [_state_of(label, states.names) for label in header]
    if not states.are_own and not all(state in named for state in wanted):
        return list(range(len(header)))
    for state in wanted:
        if named.count(state) > 1:
            raise InvalidRequest(f"two columns name the state {state!r}; rename or drop one", pointer)
    if wanted and all(state in named for state in wanted):
        return [named.index(state) for state in wanted]
    if len(header) == len(wanted) and any(named):
        missing = [state for state in wanted if state not in named]
        if any(name not in (None, state) for name, state in zip(named, wanted, strict=True)):
            raise InvalidRequest(
                f"the columns {list(header)} name states out of their places, and none is named {missing}; "
                f"name them {list(wanted)}, or use .to_numpy() to go by place",
                pointer,
            )
        warnings.warn(f"no column is named {missing}, so {list(header)} were read by place", stacklevel=5)
    return list(range(len(header)))


def written(problem: Part | Mapping[str, Any]) -> dict[str, Any]:
    """The job in plain values, with the points of each frame in the order of the states."""
    job: dict[str, Any] = plain(problem)
    states, given = state_names(job.get("dynamics")), members(problem)
    # Whatever is wrong with the job itself is for the server to tell.
    ends = [
        (given[end], job[end], f"/{end}") for end in ("initial", "target") if isinstance(job.get(end), dict)
    ]
    for law in [*ends, *_entries(given, job, "", "waypoints")]:
        put_in_order(*law, states)
    return job


def put_in_order(given: Any, law: dict[str, Any], pointer: str, states: StateNames) -> None:
    """Changes `law`, which is `given` in plain values, so that its frames' columns go by their names."""
    parts = list(_parts(given, law, pointer))
    for part in parts:
        _take_weights(*part)
    dims = law.get("dims", states.names)
    if not states.names or "of" in law or not isinstance(dims, list):
        return
    if len(covered := places(dims, states.names)) == len(dims):
        _arrange(parts, states, [states.names[place] for place in covered])


# A law as it was given, the same in plain values, and its pointer.
_Law = tuple[Mapping[str, Any], dict[str, Any], str]


def _take_weights(given: Mapping[str, Any], law: dict[str, Any], pointer: str) -> None:
    """Moves the column that `weights` names out of a frame's points."""
    points, weights = given.get("points"), given.get("weights")
    if all(hasattr(each, "iloc") for each in (points, weights)):
        # pandas would pair these by label, and the server pairs them by place.
        rows, labelled = (list(given[field].index) for field in ("points", "weights"))
        if len(rows) == len(labelled) and rows != labelled:
            raise InvalidRequest(
                "the weights' index is not the points'; reindex them, or use .to_numpy() to go by place",
                f"{pointer}/weights",
            )
    if not isinstance(weights, str) or not hasattr(points, "columns"):
        return
    header = [str(label) for label in given["points"].columns]
    if header.count(weights) != 1:
        raise InvalidRequest(
            f"{header.count(weights)} of the columns {header} are named {weights!r}; name exactly one",
            f"{pointer}/weights",
        )
    law["weights"] = [row.pop(header.index(weights)) for row in law["points"]]


def _arrange(parts: Sequence[_Law], states: StateNames, covered: Sequence[str]) -> None:
    widths = [_width(given, law) if len(parts) > 1 else len(covered) for given, law, _ in parts]
    for index, (given, law, pointer) in enumerate(parts):
        for field, header in _labelled(given, law, pointer):
            named = places([_state_of(label, states.names) for label in header], states.names)
            if not named:
                continue
            if widths.count(None) > 1:
                if not states.are_own and named == sorted(named):
                    continue
                raise InvalidRequest(
                    "the states that these columns stand for depend on datasets given by id; "
                    "give those as client.dataset(id)",
                    field,
                )
            rest = len(covered) - sum(width or 0 for width in widths)
            sizes = [rest if width is None else width for width in widths]
            if sum(sizes) != len(covered):
                return
            wanted = covered[sum(sizes[:index]) :][: sizes[index]]
            columns = order(header, states, wanted, field)
            if columns == list(range(len(header))):
                continue
            if not field.endswith("/points"):
                # The law's other fields may be plain arrays, in either order.
                raise InvalidRequest(
                    f"the labels are {header}; put the whole distribution in the order {wanted}", field
                )
            rows = law["points"]
            if all(isinstance(row, list) for row in rows):
                law["points"] = [[row[column] for column in columns] for row in rows]


def _labelled(given: Mapping[str, Any], law: dict[str, Any], pointer: str) -> Iterator[tuple[str, list[str]]]:
    weights = name if isinstance(name := given.get("weights"), str) else None
    for field in ("points", "mean", "covariance", "low", "high"):
        if header := labels(given.get(field)):
            yield f"{pointer}/{field}", [label for label in header if label != weights]
    for component in _entries(given, law, pointer, "components"):
        yield from _labelled(*component)


def _parts(given: Any, law: dict[str, Any], pointer: str) -> Iterator[_Law]:
    if law.get("type") != "product":
        yield members(given), law, pointer
    for part in _entries(members(given), law, pointer, "parts"):
        yield from _parts(*part)


def _entries(given: Mapping[str, Any], law: dict[str, Any], pointer: str, field: str) -> Iterator[_Law]:
    if isinstance(law.get(field), list):
        for index, (entry, plain_entry) in enumerate(zip(given[field], law[field], strict=True)):
            if isinstance(plain_entry, dict):
                yield members(entry), plain_entry, f"{pointer}/{field}/{index}"


def _width(given: Mapping[str, Any], law: dict[str, Any]) -> int | None:
    if "dataset" in law:
        columns: int | None = getattr(given["dataset"], "columns", None)
        return columns and columns - isinstance(law.get("weights"), str)
    first = next(iter(law.get("components") or law.get("points") or []), law)
    point = first.get("mean", first.get("low")) if isinstance(first, dict) else first
    return len(point) if isinstance(point, list) else 0


def members(value: Any) -> Mapping[str, Any]:
    return value._members() if isinstance(value, Part) else dict(value)


def _state_of(label: str, states: Sequence[str]) -> str | None:
    bare = re.split(r"[(\[]", label)[0].strip()
    alike = [state for state in states if _spelling(state) == _spelling(bare)]
    return bare if bare in states else alike[0] if len(alike) == 1 else None


def _spelling(name: str) -> str:
    return re.sub("[ -]", "_", name.lower())
