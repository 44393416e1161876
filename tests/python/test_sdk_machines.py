"""Inputs, uncertain plants, stationary policies and trials, against a real server."""

import warnings

import jobs
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import drover

pytestmark = pytest.mark.filterwarnings("error::drover.DroverWarning")

CALM = {"goal": 0.5, "push": 0}


@pytest.fixture(scope="module")
def servo(client):
    return client.submit(jobs.servo()).wait()


@pytest.fixture(scope="module")
def unsure(client):
    return client.submit(jobs.unsure()).wait()


def test_ranges_are_written_as_plain_values_and_read_back_as_classes(client, servo, policy):
    job = jobs.unsure().to_dict()
    assert job["stationary"] is True
    assert job["inputs"] == {"goal": {"low": -1, "high": 1}, "push": {"mean": 0, "deviation": 0.1}}
    assert job["dynamics"]["parameters"] == {"mass": {"low": 0.8, "high": 1.2}, "drag": 0.5}
    assert job["dynamics"]["sensor_covariance"] == [1e-4, 1e-3]
    (listed,) = (each for each in client.policies() if each.id == servo.id)
    for answer in (servo, listed, client.validate(job)):
        assert answer.inputs == {"goal": drover.Between(-1, 1), "push": drover.Normal(0, 0.1)}
        assert answer.stationary is True
    assert (policy.inputs, policy.stationary) == ({}, False)
    assert (policy.report.ranges, policy.report.long_run) == ([], None)


def test_carts_flown_in_numpy_follow_goals_that_change(servo):
    x = np.zeros((3, 2))
    for goals in (np.array([-0.8, 0.1, 0.9]), np.array([0.5, -0.5, 0])):
        for _ in range(30):
            rate = servo.control(x, inputs={"goal": goals, "push": np.float32(0.125)})[:, 0] + 0.125
            x += jobs.DT * np.column_stack([x[:, 1] + jobs.DT * rate / 2, rate])
        assert_allclose(x[:, 0], goals, atol=0.02)


def test_inputs_follow_the_leading_axes_of_the_states(servo):
    flight = servo.rollout(samples=3, steps=3, seed=1)
    inputs = {name: values[:, None] for name, values in flight.inputs.items()}
    assert_allclose(servo.control(flight.states[:, :-1], inputs=inputs), flight.controls, atol=1e-9)
    states, told = pandas.DataFrame(flight.states[:, 0], columns=["x", "v"]), pandas.DataFrame(flight.inputs)
    assert_allclose(servo.control(states[["v", "x"]], inputs=told), flight.controls[:, 0], atol=1e-9)
    assert_allclose(servo.control(states.iloc[1], 10**6, inputs=told.iloc[1]), flight.controls[1, 0])


@pytest.mark.parametrize(
    ("shape", "inputs", "pointer", "words"),
    [
        ((2,), None, "/inputs", "goal"),
        ((2,), CALM | {"gaol": 0}, "/inputs/gaol", "goal"),
        ((2,), [0.5, 0], "/inputs", "by name"),
        ((2,), CALM | {"goal": [0, 1]}, "/inputs/goal", "the one state"),
        ((3, 2), CALM | {"goal": [0, 1]}, "/inputs/goal", r"shape \(3,\)"),
        ((3, 3, 2), CALM | {"goal": [0, 1, 0]}, "/inputs/goal", r"shape \(3, 3\)"),
        ((2, 2), CALM | {"goal": [0, np.nan]}, "/inputs/goal/1", "nan"),
    ],
)
def test_a_wrong_input_is_refused_by_name(servo, shape, inputs, pointer, words):
    with pytest.raises(drover.InvalidRequest, match=words) as caught:
        servo.control(np.zeros(shape), inputs=inputs)
    assert caught.value.pointer.startswith(pointer)


def test_only_a_stationary_policy_goes_without_a_step(policy):
    with pytest.raises(drover.InvalidRequest, match="not stationary"):
        policy.control([0, 0])


def test_a_value_out_of_range_is_answered_and_warns_at_the_callers_line(servo, unsure):
    deployment, far = servo.deploy("far"), CALM | {"goal": 5}
    with pytest.warns(drover.RangeWarning, match="goal") as caught:
        controls = [
            servo.control([0, 0], inputs=far),
            deployment.control([0, 0], inputs=far),
            deployment.control(pandas.Series({"v": 0, "x": 0}), inputs=far),
            servo.rollout([0, 0], steps=1, inputs=far).controls[0, 0],
        ]
    assert [each.filename for each in caught] == [__file__] * 4
    assert_allclose(controls, [controls[0]] * 4)
    assert controls[0] > servo.control([0, 0], inputs=CALM)
    with pytest.warns(drover.RangeWarning, match="mass") as caught:
        flight = unsure.rollout(samples=1, parameters={"mass": 3})
    assert flight.warnings == [str(each.message) for each in caught]
    deployment.delete()


def test_a_switch_that_breaks_callers_is_made_and_warns(policy, servo):
    assert policy.deploy("widened").warnings == []
    with pytest.warns(drover.CompatibilityWarning, match="will break") as caught:
        deployment = servo.deploy("widened")
    assert deployment.warnings == [str(each.message) for each in caught]
    assert any("goal" in text for text in deployment.warnings)
    assert {each.filename for each in caught} == {__file__}
    with warnings.catch_warnings(action="error"), pytest.raises(drover.CompatibilityWarning):
        deployment.rollback()
    assert deployment.policy_id == policy.id
    assert any("`step`" in text for text in deployment.warnings)
    assert deployment.refresh().warnings == []
    deployment.delete()


def test_a_rollout_flies_the_given_values_and_draws_the_rest(unsure):
    masses = np.linspace(0.8, 1.2, 4)
    options = {"samples": 4, "seed": 0, "inputs": {"goal": 0.5}, "parameters": {"mass": masses}}
    flight = unsure.rollout(steps=np.int64(50), **options)
    assert (flight.states.shape, flight.controls.shape) == ((4, 51, 2), (4, 50, 1))
    assert_array_equal(flight.inputs["goal"], [0.5] * 4)
    assert_array_equal(flight.parameters["mass"], masses)
    assert len(set(flight.inputs["push"])) == 4
    # v' = force/mass − v/2, with the force held for a step.
    v, force = flight.states[:, :, 1], flight.controls[:, :, 0] + flight.inputs["push"][:, None]
    decay = np.exp(-jobs.DT / 2)
    assert_allclose(v[:, 1:], decay * v[:, :-1] + 2 * (1 - decay) * force / masses[:, None], atol=1e-5)


def test_the_report_has_and_prints_the_ranges_and_the_long_run(servo, unsure):
    ranges = {each.name: each for each in unsure.report.ranges}
    assert {name: each.is_input for name, each in ranges.items()} == {
        "goal": True,
        "push": True,
        "mass": False,
    }
    parts = ranges["mass"].parts
    assert (parts[0].low, parts[-1].high) == pytest.approx((0.8, 1.2), abs=0.01)
    worst = parts[ranges["mass"].worst]
    assert f"parameter mass worst from {worst.low:.4g} to {worst.high:.4g}: cost" in str(unsure.report)
    run = servo.report.long_run
    assert run.holds and len(run.costs) == len(run.broken) == 10 and run.costs[-1] < run.costs[0]
    assert "long run       holds: 10 horizons flown" in str(servo.report)


def test_a_trial_finds_the_margins_and_stores_nothing(client, servo):
    count = len(client.policies())
    own = servo.try_on()
    assert own.running_cost == pytest.approx(servo.report.running_cost, rel=0.05)
    assert (
        servo.try_on({"dynamics": {"sensor_covariance": np.eye(2) / 10}}).running_cost > 2 * own.running_cost
    )
    limits = drover.Constraints(controls=(-np.inf, 9), require="x <= 0.7")
    fenced = servo.try_on({"constraints": limits, "inputs": {"push": 0}})
    goal, push = sorted(fenced.ranges, key=lambda each: each.name)
    assert not fenced.constraints_met
    assert goal.worst == len(goal.parts) - 1 and goal.parts[0].broken == 0
    assert "break a limit" in str(goal) and str(push).startswith("at 0: ")
    assert str(fenced.long_run).startswith("DOES NOT HOLD")
    assert len(client.policies()) == count


def test_none_removes_a_field_and_a_whole_job_is_not_merged(unsure):
    job = unsure.problem
    del job["dynamics"]["sensor_covariance"]
    problem = jobs.unsure()
    problem.dynamics.sensor_covariance = None
    cost = unsure.try_on({"dynamics": {"sensor_covariance": None}}).running_cost
    assert cost == unsure.try_on(job=job).running_cost == unsure.try_on(problem).running_cost
    assert cost != unsure.try_on().running_cost


def test_a_patch_takes_the_shorthands_for_constraints(unsure):
    short = unsure.try_on({"constraints": {"controls": (-0.1, 0.1), "require": ["x <= 0.2"]}})
    in_full = {"controls": {"low": -0.1, "high": 0.1}, "require": [{"that": "x <= 0.2"}]}
    long = unsure.try_on({"constraints": in_full})
    assert short.running_cost == long.running_cost != unsure.try_on().running_cost
    assert short.requirements == long.requirements != []


def test_a_frame_in_a_trial_goes_by_name(servo):
    starts = pandas.DataFrame(np.random.default_rng(0).normal([2, 0], 0.1, (200, 2)), columns=["x", "v"])
    named, placed, swapped = (
        servo.try_on({"initial": drover.Samples(points)}).running_cost
        for points in (starts[["v", "x"]], starts.to_numpy(), starts.to_numpy()[:, ::-1])
    )
    assert named == placed != swapped


@pytest.mark.parametrize(
    ("arguments", "pointer"),
    [
        ({"changes": {"dynamics": {"parameters": {"mas": 2}}}}, "/changes/dynamics/parameters/mas"),
        ({"changes": {"initial": {"mean": [0, np.nan]}}}, "/changes/initial/mean/1"),
        ({"changes": "windy.yaml"}, "/changes"),
        ({"changes": jobs.unsure(stationary=False)}, "/job/stationary"),
        ({"job": "windy.yaml"}, "/job"),
        ({"changes": {}, "job": jobs.unsure()}, None),
    ],
)
def test_a_wrong_trial_names_its_field(unsure, arguments, pointer):
    with pytest.raises(drover.InvalidRequest) as caught:
        unsure.try_on(**arguments)
    assert caught.value.pointer == pointer
