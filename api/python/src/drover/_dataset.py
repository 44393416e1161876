"""A table of points on the server."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from ._records import Array, read
from ._transport import Transport, route


@dataclass(frozen=True, eq=False)
class Dataset:
    """Name it in `Samples(dataset=...)`. `mean` and `notes` show how the file was read."""

    id: str
    rows: int
    columns: int
    names: list[str] | None
    mean: Array
    notes: list[str]
    created_at: datetime = field(repr=False)
    _transport: Transport = field(repr=False)

    @classmethod
    def _read(cls, transport: Transport, answer: Mapping[str, Any]) -> Dataset:
        return read(cls, answer, mean=np.array(answer["mean"], float), _transport=transport)

    def points(self, count: int | None = None) -> Array:
        """Up to `count` rows, evenly spaced through the table. The default is 1,000."""
        answer = self._transport.json("GET", route("datasets", self.id, "points"), query={"count": count})
        return np.array(answer["points"], float)

    def delete(self) -> None:
        """Removes the table. Policies that were trained on it keep their own copy."""
        self._transport.send("DELETE", route("datasets", self.id), repeatable=False)
