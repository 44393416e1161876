"""Answers queries with ONNX models under onnxruntime, for the export tests.

Each argument is a model. Its queries, a row `step state...` each, are beside it in `.queries`,
and its answers go to `.answers`.
"""

import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnxruntime.capi.onnxruntime_pybind11_state import InvalidArgument


def answer(model: Path) -> None:
    onnx.checker.check_model(model, full_check=True)
    session = onnxruntime.InferenceSession(model)
    queries = np.loadtxt(model.with_suffix(".queries"))
    lines = []
    for step in dict.fromkeys(queries[:, 0]):
        states = queries[queries[:, 0] == step, 1:]
        try:
            (controls,) = session.run(["control"], {"step": np.array(int(step)), "state": states})
            lines += [" ".join(map(repr, row)) for row in controls.tolist()]
        except InvalidArgument:
            lines += ["refused"] * len(states)
    model.with_suffix(".answers").write_text("\n".join(lines))


for argument in sys.argv[1:]:
    answer(Path(argument))
