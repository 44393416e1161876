"""Answers queries with ONNX models under onnxruntime, for the export tests.

Each argument is a model. Its queries, a row `step state... inputs...` each, are beside it in
`.queries`, and its answers go to `.answers`.
"""

import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnx.reference import ReferenceEvaluator
from onnx.reference.op_run import OpRun
from onnxruntime.capi.onnxruntime_pybind11_state import InvalidArgument


class Gather(OpRun):
    """Like onnxruntime's CUDA kernel, which gives zeros for an index out of range."""

    op_domain = ""

    def _run(self, data, indices, axis=0):
        return (np.take(data, indices, axis, mode="clip") * np.all(indices < data.shape[axis]),)


def is_refused_on_cuda(model: Path, feeds: dict) -> bool:
    try:
        ReferenceEvaluator(str(model), new_ops=[Gather]).run(None, feeds)
    except ValueError as error:
        return "reshape" in str(error)
    return False


def answer(model: Path) -> None:
    onnx.checker.check_model(model, full_check=True)
    session = onnxruntime.InferenceSession(model)
    queries = np.loadtxt(model.with_suffix(".queries"))
    metadata = session.get_modelmeta().custom_metadata_map
    width = session.get_inputs()[1].shape[1]
    lines = []
    for step in dict.fromkeys(queries[:, 0]):
        states = queries[queries[:, 0] == step, 1:]
        feeds = {"step": np.array(int(step)), "state": states[:, :width]}
        if "inputs" in metadata:
            feeds["inputs"] = states[:, width:]
            assert feeds["inputs"].shape[1] == len(metadata["inputs"].split(","))
        try:
            (controls,) = session.run(["control"], feeds)
            lines += [" ".join(map(repr, row)) for row in controls.tolist()]
        except InvalidArgument:
            assert is_refused_on_cuda(model, feeds), f"{model.name} answers step {step} on CUDA"
            lines += ["refused"] * len(states)
    assert metadata["stationary"] == ("false" if "refused" in lines else "true")
    model.with_suffix(".answers").write_text("\n".join(lines))


for argument in sys.argv[1:]:
    answer(Path(argument))
