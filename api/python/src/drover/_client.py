"""The way in: a connection to one server."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, Literal

from numpy.typing import ArrayLike

from ._base_policy import BasePolicy
from ._dataset import Dataset
from ._deployment import Deployment
from ._errors import InvalidRequest
from ._job import Job, Status
from ._json import plain
from ._policy import Policy
from ._problem import Problem, whole_job
from ._ranges import read_inputs
from ._records import Pruned, Validation, read
from ._table_file import File, TableOptions, as_file, contents
from ._transport import Transport, new_key, route

DEFAULT_URL = "http://127.0.0.1:8080"


class Client:
    """A connection to a Drover server, which threads may share.

    `url` and `token` default to DROVER_URL and DROVER_TOKEN. `timeout` is the longest silence, in seconds.
    A request that is safe to repeat is tried `retries` more times if the server is away or busy.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, *, timeout: float = 120.0, retries: int = 5
    ) -> None:
        url = url or os.environ.get("DROVER_URL") or DEFAULT_URL
        token = os.environ.get("DROVER_TOKEN") if token is None else token
        self._transport = Transport(url, token, timeout, retries)

    @property
    def url(self) -> str:
        return self._transport.url

    def submit(
        self,
        problem: Problem | Mapping[str, Any],
        *,
        warm_start: Policy | str | None = None,
        idempotency_key: str | None = None,
    ) -> Job:
        """Queues a job. With `warm_start`, training starts from that policy.

        Retries never queue it twice. With an `idempotency_key` of your own, nor does a script's second run.
        """
        job = whole_job(problem)
        if warm_start is not None:
            job["solver"] = {**job.get("solver", {}), "warm_start": plain(warm_start, "/solver/warm_start")}
        answer = self._transport.json("POST", route("jobs"), body=job, key=new_key(idempotency_key))
        return Job._read(self._transport, answer)

    def validate(self, problem: Problem | Mapping[str, Any]) -> Validation:
        """Raises what `submit` would, and queues nothing."""
        answer = self._transport.json("POST", route("jobs", "validate"), body=whole_job(problem))
        return read(Validation, answer, inputs=read_inputs(answer))

    def examples(self) -> dict[str, str]:
        """The names of the example jobs, each with a summary."""
        return {item["name"]: item["summary"] for item in self._transport.items(route("examples"))}

    def example(self, name: str) -> dict[str, Any]:
        """An example job, to submit as it is or changed."""
        return self._transport.json("GET", route("examples", name))

    def job(self, id: str) -> Job:
        answer = self._transport.json("GET", route("jobs", id), query={"problem": False})
        return Job._read(self._transport, answer)

    def jobs(self, status: Status | None = None, *, limit: int | None = None) -> list[Job]:
        """Newest first, like every list."""
        items = self._transport.items(route("jobs"), limit, status=status)
        return [Job._read(self._transport, item) for item in items]

    def policy(self, id: str) -> Policy:
        return Policy._fetch(self._transport, id)

    def policies(self, *, limit: int | None = None) -> list[Policy]:
        return [
            Policy._read(self._transport, item) for item in self._transport.items(route("policies"), limit)
        ]

    def import_policy(self, file: File | BasePolicy) -> Policy:
        """Stores a local policy, or one that was exported as .safetensors, under a new id."""
        body = file.to_bytes() if isinstance(file, BasePolicy) else contents(file)
        answer = self._transport.json("POST", route("policies"), body=body, key=new_key())
        return Policy._read(self._transport, answer)

    def deployment(self, name: str) -> Deployment:
        answer = self._transport.json("GET", route("deployments", name))
        return read(Deployment, answer, _transport=self._transport)

    def deployments(self, *, limit: int | None = None) -> list[Deployment]:
        items = self._transport.items(route("deployments"), limit)
        return [read(Deployment, item, _transport=self._transport) for item in items]

    def upload(
        self,
        table: File | ArrayLike,
        *,
        columns: str | Sequence[str | int] | None = None,
        header: bool | None = None,
        index: bool | None = None,
        delimiter: Literal["comma", "semicolon", "tab", "space", "pipe"] | None = None,
        decimal: Literal["point", "comma"] | None = None,
        skip_rows: int | None = None,
        transpose: bool | None = None,
        encoding: str | None = None,
        extent: str | ArrayLike | None = None,
        count: int | None = None,
        invert: bool | None = None,
        table_name: str | None = None,
    ) -> Dataset:
        """Stores points: an array or a pandas frame with a row each, or a file by its path or its bytes.

        The server detects whatever the options leave open. From a picture, which may be a Pillow image, or
        from a mesh's surface it draws `count` points. A picture lies at `extent`, as (left, right, bottom,
        top), and is dense where it is dark, or with `invert` where it is light. `table_name` is the API's
        `table`: the array of an .npz, the variable of a .mat or the sheet of an .xlsx.
        """
        of_rows = (columns, header, index, delimiter, decimal, skip_rows, transpose, encoding)
        body, query = as_file(table, TableOptions(*of_rows, extent, count, invert, table_name))
        answer = self._transport.json("POST", route("datasets"), query=query, body=body, key=new_key())
        return Dataset._read(self._transport, answer)

    def dataset(self, id: str) -> Dataset:
        return Dataset._read(self._transport, self._transport.json("GET", route("datasets", id)))

    def datasets(self, *, limit: int | None = None) -> list[Dataset]:
        items = self._transport.items(route("datasets"), limit)
        return [Dataset._read(self._transport, item) for item in items]

    def prune(
        self,
        *kinds: Literal["datasets", "jobs", "policies"],
        older_than: timedelta = timedelta(days=1),
        dry_run: bool = False,
    ) -> Pruned:
        """Deletes what has not been used for `older_than`: datasets, unless other `kinds` are named.

        It spares unfinished jobs and what they name, and each policy in a deployment's history.
        """
        if not isinstance(older_than, timedelta):
            raise InvalidRequest("`older_than` needs a unit; give a datetime.timedelta")
        body = {
            "kinds": list(kinds) or None,
            "older_than_seconds": math.ceil(older_than.total_seconds()),
            "dry_run": bool(dry_run),
        }
        return read(Pruned, self._transport.json("POST", route("prune"), body=body, repeatable=bool(dry_run)))

    def close(self) -> None:
        """Closes the connections, also for the jobs and policies that came from this client."""
        self._transport.http.close()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self.url!r})"
