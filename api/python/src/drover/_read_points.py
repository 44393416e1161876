"""Reads points from a file, in this process."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._errors import InvalidRequest
from ._json import plain
from ._native import read_table
from ._points import Points
from ._table_file import File, TableOptions, as_file


def read_points(file: File | ArrayLike, **options: Any) -> Points:
    """Reads a table, a picture or a mesh with no server. It takes what `Client.upload` takes.

    An array is always read as a table. Give a picture as a file or a Pillow image.
    """
    contents, query = as_file(file, TableOptions(**options))
    query = plain(query)
    # The library's own refusal would not name the option.
    for name, value in query.items():
        if name in ("header", "index", "transpose") and type(value) is not bool:
            raise InvalidRequest(f"{name} is {value!r}; give True or False")
        if name in ("count", "skip_rows") and (type(value) is not int or value < 0):
            raise InvalidRequest(f"{name} is {value!r}; give an int from 0")
    about, numbers = read_table(contents, query)
    values = np.frombuffer(numbers).reshape(-1, about["width"]).copy()
    return Points(values, about["names"] or list(range(about["width"])), about["notes"])
