"""A trained policy on the server."""

from __future__ import annotations

import os
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._control import Named, arrays, ask, by_name
from ._deployment import Deployment
from ._errors import CompatibilityWarning, InvalidRequest, RangeWarning, warn
from ._json import as_array, plain
from ._problem import Problem
from ._ranges import Range, read_inputs
from ._records import Array, Report, Rollout, read
from ._transport import Transport, route
from ._trial import trial

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Format = Literal["drover", "c", "c_float", "onnx"]
FORMATS: dict[str, Format] = {".safetensors": "drover", ".c": "c", ".onnx": "onnx"}


@dataclass(eq=False)
class Policy:
    """It never changes. `states` and `controls` are the widths of a state and of a control.

    Each query gives the `inputs`, listed here with their trained ranges, and a step unless `stationary`.
    """

    id: str
    name: str | None
    solver: str
    horizon: int
    states: int
    controls: int
    job_id: str | None = field(repr=False)
    size_bytes: int = field(repr=False)
    report: Report = field(repr=False)
    created_at: datetime = field(repr=False)
    _problem: dict[str, Any] | None = field(repr=False)
    _transport: Transport = field(repr=False)
    inputs: dict[str, Range] = field(default_factory=dict)
    stationary: bool = False

    @classmethod
    def _read(cls, transport: Transport, answer: Mapping[str, Any]) -> Policy:
        report, inputs, problem = Report._read(answer["report"]), read_inputs(answer), answer.get("problem")
        return read(cls, answer, report=report, inputs=inputs, _problem=problem, _transport=transport)

    @classmethod
    def _fetch(cls, transport: Transport, id: str) -> Policy:
        return cls._read(transport, transport.json("GET", route("policies", id)))

    @property
    def problem(self) -> dict[str, Any]:
        """A copy of the job that it solves, to change and submit again."""
        if self._problem is None:
            self._problem = self._transport.json("GET", route("policies", self.id))["problem"]
        return deepcopy(self._problem)

    def control(self, x: ArrayLike, step: int | None = None, *, inputs: Named | None = None) -> Array:
        """The control for the state `x` at `step`. States of shape (..., n) give controls of (..., m).

        A stationary policy needs no `step`. Each of `inputs` is one number, or one for each state in an array
        of shape (...). One outside its trained range is answered, with a `RangeWarning`.
        """
        states = by_name(self._transport, self.id, x)
        answer = ask(self._transport, route("policies", self.id, "control"), states, step, inputs)
        warn(RangeWarning, answer.warnings)
        return answer.controls

    def rollout(
        self,
        states: ArrayLike | None = None,
        *,
        samples: int | None = None,
        step: int = 0,
        seed: int | None = None,
        noise: bool = True,
        target_samples: int = 0,
        steps: int | None = None,
        inputs: Named | None = None,
        parameters: Named | None = None,
    ) -> Rollout:
        """Flies the plant from `states` at `step`, or from `samples` fresh starts (100 by default).

        It flies `steps` steps, by default up to the horizon; a stationary policy takes any number. Each of
        `inputs` and of the uncertain `parameters` is one number, or one for each trajectory. Those left out
        are drawn from their ranges, and one outside its range gives a `RangeWarning`.
        """
        if isinstance(states, int):
            raise InvalidRequest(f"the first argument holds states; for a count, write samples={states}")
        if states is not None:
            states = np.atleast_2d(as_array(by_name(self._transport, self.id, states), "/states"))
        query = {"states": states, "samples": samples, "step": step, "seed": seed, "noise": noise}
        given = {"inputs": arrays(inputs, "/inputs"), "parameters": arrays(parameters, "/parameters")}
        named = {field: values for field, values in given.items() if values}
        body = plain(query | named | {"target_samples": target_samples, "steps": steps})
        answer = self._transport.json("POST", route("policies", self.id, "rollout"), body=body)
        rollout = Rollout._read(answer)
        warn(RangeWarning, rollout.warnings)
        return rollout

    def try_on(
        self,
        changes: Mapping[str, Any] | Problem | None = None,
        *,
        job: Problem | Mapping[str, Any] | None = None,
    ) -> Report:
        """Measures this policy on a changed job. Nothing is trained or stored.

        A dict of `changes` is merged into the policy's own job, and None in it removes a field. A `Problem`
        takes that job's place, and so does a dict given as `job`.
        """
        body = trial(changes, job, lambda: self.problem)
        answer = self._transport.json("POST", route("policies", self.id, "try"), body=body)
        return Report._read(answer["report"])

    def plot(
        self,
        dims: tuple[int | str, int | str] | None = None,
        *,
        step: int | None = None,
        rollout: Rollout | None = None,
        controls: bool = True,
        ax: Axes | None = None,
    ) -> Figure:
        """Draws trajectories with the obstacles, waypoints and target, and beside them the controls.

        `dims` gives the two axes: coordinates by number or by name, or "step". The cloud and the moving
        obstacles are shown at `step`, by default the last. With `ax`, only the trajectories are drawn, there.
        To choose the inputs, the parameters or the number of steps, give a `rollout` that has them.
        """
        if find_spec("matplotlib") is None:
            raise ModuleNotFoundError("plots need matplotlib: pip install matplotlib", name="matplotlib")
        from ._plot import draw

        if rollout is None:
            samples = min(300, max(1, 500_000 // ((self.horizon + 1) * (self.states + self.controls))))
            rollout = self.rollout(samples=samples, target_samples=500, seed=0)
        return draw(self.problem, rollout, dims, step, controls, ax)

    def deploy(self, name: str, *, force: bool = False) -> Deployment:
        """Serves the policy under `name`. One that misses its constraints needs `force`.

        Warns with `CompatibilityWarning`, once it is done, if the switch breaks callers.
        """
        body = {"policy_id": self.id, "force": bool(force)}
        answer = self._transport.json("PUT", route("deployments", name), body=body)
        deployment = read(Deployment, answer, _transport=self._transport)
        warn(CompatibilityWarning, deployment.warnings)
        return deployment

    def export(self, path: str | os.PathLike[str], format: Format | None = None) -> Path:
        """Saves the policy. By default the extension picks the format: .safetensors, .c or .onnx."""
        file = Path(path).expanduser()
        format = format or FORMATS.get(file.suffix.lower())
        if format is None:
            raise InvalidRequest(
                f"{file.name!r} names no format; end it in {', '.join(FORMATS)}, or give one"
            )
        file.write_bytes(self.to_bytes(format))
        return file

    def to_bytes(self, format: Format = "drover") -> bytes:
        """What `export` would write."""
        path = route("policies", self.id, "export")
        return self._transport.send("GET", path, query={"format": format}).content

    def delete(self) -> None:
        """Removes the policy, unless it is deployed."""
        self._transport.send("DELETE", route("policies", self.id), repeatable=False)
