"""What `Policy.plot` draws, read back from matplotlib's objects."""

import io

import jobs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import drover


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def labelled(artists, label):
    return [artist for artist in artists if artist.get_label() == label]


def test_the_picture_holds_the_rollout_and_the_targets_contours(policy):
    flight = policy.rollout(samples=9)
    _, ax = plt.subplots()
    assert policy.plot((1, "x0"), rollout=flight, ax=ax) is ax.figure
    assert_allclose(ax.collections[0].get_segments(), flight.states[:, :, ::-1])
    contours = labelled(ax.lines, "target")
    assert len(contours) == 3
    for deviations, line in enumerate(contours, start=1):
        y, x = line.get_data()
        assert_allclose(np.hypot((x - 3) / 0.5, y / 0.2), deviations)


def test_obstacles_stand_where_they_are_at_the_step_and_bounds_are_drawn(blocked_policy):
    figure = blocked_policy.plot(step=1)
    plane, first, second = figure.axes
    ball, box = labelled(plane.patches, "keep out")
    assert (ball.center, ball.width) == ((1.5, -1), 1)
    assert box.get_bbox().bounds == (-3, 2, 1, 1)
    entries = [text.get_text() for text in plane.get_legend().get_texts()]
    assert entries == ["start", "step 1", "target", "keep out", "potential"]
    for panel, bounds in ((first, [-1, 1]), (second, [1])):
        assert [line.get_ydata()[0] for line in panel.lines if line.get_linestyle() == "--"] == bounds
    figure.savefig(io.BytesIO(), format="svg")


def test_a_job_without_a_target_shows_its_polygon_and_the_reach_of_its_controls(docking_policy):
    plane, first, second = docking_policy.plot().axes
    assert_allclose(labelled(plane.patches, "keep out")[0].get_xy()[:-1], jobs.NOTCHED[:, ::-1])
    assert [text.get_text() for text in plane.get_legend().get_texts()] == ["start", "end", "keep out"]
    for panel, bounds in ((first, [-1, 2]), (second, [-2, 2])):
        assert [line.get_ydata()[0] for line in panel.lines if line.get_linestyle() == "--"] == bounds
    assert_allclose(docking_policy.plot(("y", "x")).axes[0].patches[0].get_xy()[:-1], jobs.NOTCHED)
    assert not docking_policy.plot(("step", "x")).axes[0].patches


def test_a_target_stands_at_the_turn_that_is_reached_and_dims_go_by_name(turning_policy):
    plane = turning_policy.plot().axes[0]
    contours = labelled(plane.lines, "end within")
    assert len(contours) == 3
    for deviations, line in enumerate(contours, start=1):
        x, yaw = line.get_data()
        assert_allclose(np.hypot((x - 1) / 0.2, (yaw - 2 * np.pi) / 0.1), deviations)
    assert labelled(plane.patches, "keep out")[0].center == (0.5, 5)
    (samples,) = labelled(turning_policy.plot(("step", "yaw")).axes[0].collections, "end within")
    assert samples.get_offsets()[:, 1].mean() == pytest.approx(2 * np.pi, abs=0.05)


def test_a_target_of_formulas_has_no_place_among_the_states(spring_policy):
    plane = spring_policy.plot().axes[0]
    assert [text.get_text() for text in plane.get_legend().get_texts()] == ["start", "end"]


def test_waypoints_are_drawn_with_their_steps(detour_policy, crowd_policy):
    plane = detour_policy.plot().axes[0]
    contours = labelled(plane.lines, "waypoint")
    assert len(contours) == 3
    for deviations, line in enumerate(contours, start=1):
        x, y = line.get_data()
        assert_allclose(np.hypot((x - 1) / 0.5, (y - 4) / 0.3), deviations)
    (label,) = plane.texts
    assert (label.get_text(), label.xy) == ("step 2", pytest.approx((1, 4.9), abs=0.02))
    timed = labelled(detour_policy.plot(("step", 0)).axes[0].collections, "waypoint")
    assert [set(each.get_offsets()[:, 0]) for each in timed] == [{3 * jobs.DT}, {2 * jobs.DT}]

    flight = crowd_policy.rollout(np.eye(2), step=2, target_samples=40)
    plane = crowd_policy.plot(rollout=flight).axes[0]
    (samples,) = labelled(plane.collections, "waypoint")
    assert_allclose(samples.get_offsets(), flight.waypoints[0].samples)
    assert [text.get_text() for text in plane.get_legend().get_texts()] == ["start", "end", "waypoint"]


def test_one_state_is_drawn_against_time(client):
    line = {"dynamics": drover.SingleIntegrator(1, 0.5), "initial": drover.Gaussian([0], 1)}
    policy = client.submit(jobs.shift(**line, target=drover.Gaussian([2], 0.1))).wait()
    (ax,) = policy.plot(controls=False).axes
    assert ax.get_xlabel() == "time"
    assert set(labelled(ax.collections, "target")[0].get_offsets()[:, 0]) == {2.0}


def test_a_flight_is_drawn_as_far_as_it_goes_and_obstacles_stand_still_past_the_horizon(client):
    ball = drover.Ball(np.linspace([5, 5], [9, 5], 5), 0.5)
    policy = client.submit(jobs.unsure(horizon=4, obstacles=[ball])).wait()
    assert len(policy.plot().axes[0].collections[0].get_segments()) == 300
    for step, steps, label, center in ((0, 2, "step 2", 7), (0, 12, "end", 9), (10**9, 3, "end", 9)):
        flight = policy.rollout(np.eye(2), step=step, steps=steps, inputs={"goal": 0.5})
        plane, control = policy.plot(rollout=flight).axes
        assert_allclose(labelled(plane.collections, label)[0].get_offsets(), flight.states[:, -1])
        assert labelled(plane.patches, "keep out")[0].center == (center, 5)
        assert control.get_xlim() == (step * jobs.DT, (step + steps) * jobs.DT)


@pytest.mark.parametrize("options", [{"dims": (0, 2)}, {"dims": ("x0", 0)}, {"step": 5}])
def test_wrong_axes_are_refused_before_anything_is_drawn(policy, options):
    with pytest.raises(drover.InvalidRequest):
        policy.plot(**options)
    assert plt.get_fignums() == []
