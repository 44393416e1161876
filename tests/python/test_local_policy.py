"""A local policy answers, refuses and warns as the same policy does on a server."""

import copy
import gc
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import jobs
import numpy as np
import pandas as pd
import pytest

import drover

RNG = np.random.default_rng(0)
TOLD = {"goal": 0.3, "push": 0.0}


@pytest.fixture(scope="module")
def servo(client):
    """Stationary, with inputs, and trained for long enough that its network counts."""
    with warnings.catch_warnings(action="ignore", category=drover.ConstraintWarning):
        return client.submit(jobs.unsure(solver=drover.Solver(max_iterations=5))).wait()


@pytest.fixture(scope="module")
def pairs(policy, docking_policy, servo):
    served = {"shift": policy, "docking": docking_policy, "servo": servo}
    return {name: (each, drover.load(each.to_bytes())) for name, each in served.items()}


def outcome(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = call(*arguments, **options)
            result = (result.shape, result.dtype, result.tolist())
        except drover.DroverError as error:
            result = (type(error), error.pointer, error.detail)
    ours = [each for each in caught if each.category is drover.RangeWarning]
    return result, [(str(each.message), each.filename) for each in ours]


ANSWERED = [
    ("shift", [1, 2], 0, None),
    ("shift", (0.5, -2.0), 3.0, {}),
    ("shift", np.float32([0.1, 2]), np.int64(1), None),
    ("shift", np.array([1, 2], ">f8"), np.uint8(1), None),
    ("shift", np.array([1, 2], np.longdouble), 1, None),
    ("shift", np.array([1, 2.5], object), 1, None),
    ("shift", [10**25, 0.5], 1, None),
    ("shift", np.ma.array([1.0, 2.0]), 1, None),
    ("shift", RNG.normal(size=(1, 2)), 2, None),
    ("shift", RNG.normal(size=(2, 300)).T, 2, None),
    ("docking", RNG.normal(size=(3, 4, 4))[..., ::2], 3, None),
    ("docking", pd.DataFrame({"y": [0.1, 0.2], "extra": [0, 0], "x": [1.0, 2.0]}), 1, None),
    ("docking", pd.Series({"y": 0.1, "x": 1.0}), 1, None),
    ("servo", [0.1, 0.2], None, {"push": 0.1, "goal": -1}),
    ("servo", [0.1, 0.2], 10**6, TOLD),
    ("servo", [0.1, 0.2], -2.0, TOLD | {"other": None}),
    ("servo", [0.1, 0.2], None, {"goal": np.float32(0.3), "push": np.array([0.1])}),
    ("servo", RNG.normal(size=(5, 2)), None, TOLD),
    ("servo", RNG.normal(size=(2, 3, 2)), None, TOLD | {"goal": [[0.5], [-0.5]]}),
    ("servo", RNG.normal(size=(2, 2)), None, pd.DataFrame({"push": [0, 0.1], "goal": [1, -1]})),
]
WARNED = [
    ("servo", [0, 0], None, {"goal": 1.5, "push": -7}),
    ("servo", [0, 0], None, TOLD | {"goal": 1 + 1e-9}),
    ("servo", [0, 0], None, TOLD | {"goal": -1.23456789e12}),
    ("servo", [0, 0], None, TOLD | {"goal": 10**25}),
    ("servo", np.zeros((3, 2)), None, TOLD | {"goal": [0, 1.25, -3]}),
]
REFUSED = [
    *(("shift", [1, 2], step, None) for step in (None, 4, -1, 0.5, np.nan)),
    *(("shift", x, 0, None) for x in (1.0, [], [1, 2, 3], np.zeros((2, 3)), np.zeros((0, 2)), [[1, 2], [3]])),
    *(("shift", x, 0, None) for x in ([1, np.nan], [[1, 2], [np.inf, 0]], [1j, 0])),
    ("servo", [[0, 0], [1.7e308, 1.7e308]], None, TOLD),
    ("shift", np.ma.array([1, 2], mask=[0, 1]), 0, None),
    ("shift", [1, 2], 0, {"goal": 1}),
    ("servo", [0, 0], None, None),
    ("servo", [0, 0], None, [0.3, 0]),
    ("servo", [0, 0], None, {"goal": 0.3}),
    ("servo", [0, 0], None, {"gaol": 0.3, "push": 0}),
    ("servo", [0, 0], None, TOLD | {"wind/{}\n": 1}),
    *(("servo", [0, 0], None, TOLD | {"goal": goal}) for goal in (np.nan, 1e31, [1, 2])),
]


@pytest.mark.parametrize("case", range(len(CASES := ANSWERED + WARNED + REFUSED)))
def test_a_query_has_the_outcome_that_it_has_on_a_server(pairs, case):
    name, x, step, inputs = CASES[case]
    served, local = (outcome(each.control, x, step, inputs=inputs) for each in pairs[name])
    assert local == served
    assert (local[0][0] is drover.InvalidRequest) == (case >= len(ANSWERED + WARNED))
    assert bool(local[1]) == (len(ANSWERED) <= case < len(ANSWERED + WARNED))


@pytest.mark.parametrize(
    ("x", "step", "goal", "pointer"),
    [
        (["1", "2"], 0, 0, "/state"),
        ([True, False], 0, 0, "/state"),
        ([None, 1], 0, 0, "/state"),
        ([1, 2], "0", 0, "/step"),
        ([1, 2], True, 0, "/step"),
        ([1, 2], 0, "0.3", "/inputs/goal"),
        pytest.param([1, 2], 0, 10**400, "/inputs/goal", id="an input beyond floats"),
        pytest.param([1, 10**400], 0, 0, "/state", id="a state beyond floats"),
    ],
)
def test_what_is_no_number_is_refused(pairs, x, step, goal, pointer):
    with pytest.raises(drover.InvalidRequest, match="number") as refusal:
        pairs["servo"][1].control(x, step, inputs=TOLD | {"goal": goal})
    assert refusal.value.pointer == pointer


def test_a_step_beyond_floats_is_refused(pairs):
    with pytest.raises(drover.InvalidRequest, match="too large") as refusal:
        pairs["shift"][1].control([1, 2], 10**400)
    assert refusal.value.pointer == "/step"


@pytest.mark.parametrize("name", ["shift", "docking", "servo"])
def test_it_tells_and_exports_what_the_server_does(pairs, name):
    served, local = pairs[name]
    fields = "name solver horizon states controls inputs stationary size_bytes report problem"
    for field in fields.split():
        assert getattr(local, field) == getattr(served, field), field
    for format in ("drover", "c", "c_float", "onnx"):
        assert local.to_bytes(format) == served.to_bytes(format), format
    with pytest.raises(drover.InvalidRequest, match="use one of drover, c"):
        local.to_bytes("pdf")


def test_it_flies_tries_and_plots_as_the_server_does(pairs):
    served, local = pairs["servo"]
    with pytest.warns(drover.RangeWarning, match="mass"):
        ours, theirs = (each.rollout(samples=3, seed=1, parameters={"mass": 2}) for each in (local, served))
    assert np.array_equal(ours.states, theirs.states)
    changes = {"dynamics": {"parameters": {"mass": 1.5}}}
    assert local.try_on(changes) == served.try_on(changes) != local.report
    with pytest.raises(drover.InvalidRequest) as refusal:
        local.try_on({"horizon": 0})
    assert refusal.value.pointer == "/changes/horizon"
    assert local.plot(("x", "v")).axes[0].get_ylabel() == "v"


def test_a_copy_outlives_its_original(policy, tmp_path):
    original = drover.load(policy.export(tmp_path / "shift.safetensors"))
    copies = [pickle.loads(pickle.dumps(original)), copy.copy(original), copy.deepcopy(original)]
    del original
    gc.collect()
    for each in copies:
        assert each.control([1, 2], 0).tolist() == policy.control([1, 2], 0).tolist()


def test_threads_share_policies(pairs):
    states = RNG.normal(size=(2000, 2))
    queries = [("servo", TOLD), ("docking", None)] * 3
    expected = [pairs[name][0].control(states, 1, inputs=inputs) for name, inputs in queries]

    def ask(query):
        policy, inputs = pairs[query[0]][1], query[1]
        singly = [policy.control(state, 1, inputs=inputs) for state in states]
        return [singly, *(policy.control(states, 1, inputs=inputs) for _ in range(20))]

    with ThreadPoolExecutor(len(queries)) as pool:
        for answers, controls in zip(pool.map(ask, queries), expected, strict=True):
            assert all(np.array_equal(answer, controls) for answer in answers)


def test_it_deploys_to_a_server_and_a_refusal_leaves_no_copy_there(pairs, client, server, monkeypatch):
    local, missing = pairs["shift"][1], pairs["docking"][1]
    monkeypatch.setenv("DROVER_URL", server.url)
    deployment = local.deploy("from-a-local-policy")
    assert deployment.control([1, 2], 0).tolist() == local.control([1, 2], 0).tolist()
    count = len(client.policies())
    with pytest.raises(drover.ApiError, match="force"):
        missing.deploy("from-a-local-policy", client=client)
    assert len(client.policies()) == count
    deployment.delete()
    client.policy(deployment.policy_id).delete()


def test_a_file_that_is_no_policy_is_refused_by_name(policy, tmp_path):
    whole, file = policy.to_bytes(), tmp_path / "policy.safetensors"
    flipped = whole[:-1] + bytes([whole[-1] ^ 1])
    for contents in (b"", b"{}", whole[:-9], flipped, policy.to_bytes("onnx")):
        file.write_bytes(contents)
        with pytest.raises(drover.InvalidRequest, match=r"policy\.safetensors: .*export it again"):
            drover.load(file)
    with pytest.raises(FileNotFoundError):
        drover.load(tmp_path / "absent.safetensors")
    with pytest.raises(drover.InvalidRequest, match="path or its bytes"):
        drover.load({})


def test_a_destructor_in_a_cycle_of_garbage_can_still_query(policy, monkeypatch):
    events, library = [], drover._native.library()
    close = library.drover_close
    gc.collect()
    # Nothing is freed meanwhile, so the wrong order fails the test and does not crash it.
    monkeypatch.setattr(library, "drover_close", events.append)

    class Rig:
        def __del__(self):
            events.append(self.policy.control([1, 2], 0).tolist())

    rig = Rig()
    rig.policy, rig.itself = drover.load(policy.to_bytes()), rig
    del rig
    gc.collect()
    control, handle = events
    assert control == policy.control([1, 2], 0).tolist()
    close(handle)


def test_a_server_takes_it_as_a_warm_start_only_once_it_is_uploaded(pairs, client):
    local, refusal = pairs["shift"][1], r"/solver/warm_start: .*upload\(client\)"
    with pytest.raises(drover.InvalidRequest, match=refusal):
        client.submit(jobs.shift(), warm_start=local)
    with pytest.raises(drover.InvalidRequest, match=refusal):
        client.submit(jobs.shift(solver=drover.Solver(warm_start=local)))
