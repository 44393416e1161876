"""What every trained policy does, whether it is on a server or in this process."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._control import Named, arrays, by_name
from ._errors import InvalidRequest, RangeWarning, warn
from ._json import as_array, plain
from ._names import StateNames
from ._problem import Problem
from ._ranges import Range
from ._records import Array, Report, Rollout
from ._trial import trial

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Format = Literal["drover", "c", "c_float", "onnx"]
FORMATS: dict[str, Format] = {".safetensors": "drover", ".c": "c", ".onnx": "onnx"}


class BasePolicy(ABC):
    """The base of `Policy` and `LocalPolicy`, for code that takes either."""

    if TYPE_CHECKING:
        name: str | None
        solver: str
        horizon: int
        states: int
        controls: int
        report: Report
        inputs: dict[str, Range]
        stationary: bool

    @property
    @abstractmethod
    def problem(self) -> dict[str, Any]:
        """A copy of the job that it solves, to change and solve again."""

    @abstractmethod
    def control(self, x: ArrayLike, step: int | None = None, *, inputs: Named | None = None) -> Array:
        """The control for the state `x` at `step`. States of shape (..., n) give controls of (..., m)."""

    @abstractmethod
    def to_bytes(self, format: Format = "drover") -> bytes:
        """What `export` would write."""

    @abstractmethod
    def _state_names(self) -> StateNames: ...

    @abstractmethod
    def _post(self, action: str, body: Mapping[str, Any]) -> dict[str, Any]:
        """The answer of one of a policy's routes."""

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
        """Simulates the plant from `states` at `step`, or from `samples` fresh starts (100 by default).

        It runs `steps` steps, by default up to the horizon; a stationary policy takes any number. Each of
        `inputs` and of the uncertain `parameters` is one number, or one for each trajectory. Those left out
        are drawn from their ranges, and one outside its range gives a `RangeWarning`.
        """
        if isinstance(states, int):
            raise InvalidRequest(f"the first argument holds states; for a count, write samples={states}")
        if states is not None:
            states = np.atleast_2d(as_array(by_name(states, self._state_names), "/states"))
        query = {"states": states, "samples": samples, "step": step, "seed": seed, "noise": noise}
        given = {"inputs": arrays(inputs, "/inputs"), "parameters": arrays(parameters, "/parameters")}
        named = {field: values for field, values in given.items() if values}
        body = plain(query | named | {"target_samples": target_samples, "steps": steps})
        rollout = Rollout._read(self._post("rollout", body))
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
        return Report._read(self._post("try", body)["report"])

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
