"""The Open Inference Protocol's routes, under Triton's own client."""

import json

import numpy as np
import pytest
import tritonclient.http as triton
from numpy.testing import assert_allclose, assert_array_equal
from server import ROOT
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

STATES = np.random.default_rng(0).normal(size=(4, 2))


@pytest.fixture
def peer(server, policy):
    policy.deploy("model")
    with triton.InferenceServerClient(server.address) as peer:
        yield peer


def inputs(binary=True, **arrays):
    tensors = []
    for name, array in arrays.items():
        tensors.append(triton.InferInput(name, list(array.shape), np_to_triton_dtype(array.dtype)))
        tensors[-1].set_data_from_numpy(array, binary_data=binary)
    return tensors


def test_the_client_finds_the_server_and_the_model(peer):
    assert peer.is_server_live() and peer.is_server_ready()
    assert peer.get_server_metadata()["name"] == "drover"
    assert peer.is_model_ready("model") and peer.is_model_ready("model", "1")
    assert not peer.is_model_ready("absent") and not peer.is_model_ready("model", "2")
    metadata = peer.get_model_metadata("model")
    shapes = {tensor["name"]: tensor["shape"] for tensor in metadata["inputs"] + metadata["outputs"]}
    assert shapes == {"state": [-1, 2], "step": [-1], "control": [-1, 2]}


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(("real", "whole"), [(np.float64, np.int64), (np.float32, np.int32)])
def test_inference_gives_the_control_routes_answer(peer, policy, binary, real, whole):
    states = STATES.astype(real)
    outputs = [triton.InferRequestedOutput("control", binary_data=binary)]
    tensors = inputs(binary, state=states, step=np.array([2], whole))
    result = peer.infer("model", tensors, outputs=outputs, request_id="seven")
    assert_array_equal(result.as_numpy("control"), policy.control(states, 2))
    assert result.get_response()["id"] == "seven"


def test_each_row_may_have_its_own_step(peer, policy):
    result = peer.infer("model", inputs(state=STATES, step=np.arange(4)), model_version="1")
    assert_array_equal(result.as_numpy("control"), [policy.control(x, k) for k, x in enumerate(STATES)])


@pytest.mark.parametrize("binary", [True, False])
def test_a_stationary_policy_takes_its_inputs_and_no_step(peer, client, binary):
    fixtures = ROOT / "tests/fixtures/format-2"
    record = json.loads((fixtures / "record.json").read_text())
    client.import_policy((fixtures / "policy.safetensors").read_bytes()).deploy("goals", force=True)
    names = [tensor["name"] for tensor in peer.get_model_metadata("goals")["inputs"]]
    assert names == ["state", "step", "inputs.goal"]

    states, goals = np.array(record["query"]["states"]), np.array(record["query"]["inputs"]["goal"])
    result = peer.infer("goals", inputs(binary, state=states, **{"inputs.goal": goals}))
    assert_allclose(result.as_numpy("control"), record["controls"], rtol=1e-5, atol=1e-5)
    assert "`goal` is outside its trained range" in result.get_response()["parameters"]["warnings"]
    with pytest.raises(InferenceServerException, match=r"`inputs\.goal` is missing"):
        peer.infer("goals", inputs(binary, state=states))


def test_the_client_shows_the_servers_message(peer):
    with pytest.raises(InferenceServerException, match=r"\[422\].*step"):
        peer.infer("model", inputs(state=STATES, step=np.array([9])))
    with pytest.raises(InferenceServerException, match=r"\[404\].*absent"):
        peer.infer("absent", inputs(state=STATES, step=np.array([0])))


def test_a_token_goes_in_the_clients_headers(guarded, policy):
    server, tokens = guarded
    tensors = inputs(state=STATES, step=np.array([0]))
    with triton.InferenceServerClient(server.address) as peer:
        with pytest.raises(InferenceServerException, match="needs a token"):
            peer.infer("arm", tensors)
        result = peer.infer("arm", tensors, headers={"Authorization": f"Bearer {tokens['control']}"})
    assert_array_equal(result.as_numpy("control"), policy.control(STATES, 0))
