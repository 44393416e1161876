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


def test_one_state_is_drawn_against_time(client):
    line = {"dynamics": drover.SingleIntegrator(1, 0.5), "initial": drover.Gaussian([0], 1)}
    policy = client.submit(jobs.shift(**line, target=drover.Gaussian([2], 0.1))).wait()
    (ax,) = policy.plot(controls=False).axes
    assert ax.get_xlabel() == "time"
    assert set(labelled(ax.collections, "target")[0].get_offsets()[:, 0]) == {2.0}


@pytest.mark.parametrize("options", [{"dims": (0, 2)}, {"dims": ("x0", 0)}, {"step": 5}])
def test_wrong_axes_are_refused_before_anything_is_drawn(policy, options):
    with pytest.raises(drover.InvalidRequest):
        policy.plot(**options)
    assert plt.get_fignums() == []
