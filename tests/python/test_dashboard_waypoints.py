"""Waypoints, pair costs and weights in the dashboard's form, figures and report."""

import json

import jobs
import numpy as np
import pytest
from browsing import SVG, button, drawn, error_at, field, layer, picture, saved
from numpy.testing import assert_allclose
from playwright.sync_api import expect


def dots(page):
    figure, in_units = picture(page)
    circles = figure.findall(f".//{SVG}g[@data-layer='waypoint']//{SVG}circle")
    return in_units([[dot.get("cx"), dot.get("cy")] for dot in circles])


def test_the_form_edits_waypoints_weights_and_the_pair_cost(page, server, crowd_policy):
    def job():
        return json.loads(saved(page, button(page, "Save as JSON")))

    page.goto(f"{server.url}/#/new?policy={crowd_policy.id}")
    expect(page.get_by_text("Ready for the")).to_be_visible()
    assert job() == crowd_policy.problem
    assert_allclose(dots(page), jobs.ROWS[:30], atol=0.01)

    for text, value in (("1, .5\n2e1", [1, 0.5, 20]), ("[1, 2]", [1, 2]), ("mass, kg", "mass, kg")):
        field(page, "/waypoints/0/weights").fill(text)
        assert job()["waypoints"][0]["weights"] == value
    expect(error_at(page, "/waypoints/0/weights")).to_be_visible()
    field(page, "/waypoints/0/type").select_option("gaussian")
    field(page, "/waypoints/0/mean").fill("[1, 2]")
    field(page, "/waypoints/0/covariance").fill("1")
    field(page, "/cost/pair").fill("(x1 - other(x1))^2")
    button(page, "Add to waypoints").click()
    field(page, "/waypoints/2/step").fill("5")
    expect(error_at(page, "/waypoints/2/step")).to_be_visible()
    field(page, "/waypoints/2/step").fill("2")
    expect(page.get_by_text("Ready for the")).to_be_visible()
    first, second, third = job()["waypoints"]
    assert first == {"step": 1, "type": "gaussian", "mean": [1, 2], "covariance": 1}
    assert third == second | {"step": 2}
    assert job()["cost"] == {"pair": "(x1 - other(x1))^2"}


def test_a_waypoint_stands_in_its_place_with_its_step(page, server, detour_policy, crowd_policy):
    page.goto(f"{server.url}/#/policies/{detour_policy.id}")
    contours = drawn(page, "waypoint")
    assert len(contours) == 3
    for deviations, line in enumerate(contours, start=1):
        assert_allclose(np.hypot(*((line - [1, 4]) / [0.5, 0.3]).T), deviations, atol=0.03)
    expect(layer(page, "waypoint-steps").locator("text")).to_have_text(["k = 2"])
    page.get_by_label("Up").select_option("0")
    page.get_by_label("Across").select_option(label="time")
    expect(layer(page, "waypoint-steps").locator("text")).to_have_text(["k = 3", "k = 2"])
    assert_allclose(dots(page)[:, 0], np.repeat([3, 2], 500) * jobs.DT, atol=0.01)

    page.goto(f"{server.url}/#/jobs/{crowd_policy.job_id}")
    expect(layer(page, "waypoint-steps")).to_have_text("k = 1")
    samples = crowd_policy.rollout(samples=100, target_samples=300, seed=0).waypoints[0].samples
    assert_allclose(dots(page), samples, atol=0.01)


def test_each_waypoint_has_its_own_verdict(page, server, detour_policy):
    page.goto(f"{server.url}/#/policies/{detour_policy.id}")
    table = page.locator(".waypoints")
    expect(table.locator(".badge")).to_have_text(["met", "met"])
    headings = table.locator("th").all_inner_texts()
    for row, report in zip(table.locator("tbody tr").all(), detour_policy.report.waypoints, strict=True):
        cells = dict(zip(headings, row.locator("td").all_inner_texts(), strict=True))
        assert int(cells["Step"]) == report.step
        assert float(cells["W₂ distance"]) == pytest.approx(report.w2, rel=1e-3)
    page.get_by_label("Other changes").fill('{"waypoints": {"0": {"mean": [9]}}}')
    button(page, "Try").click()
    expect(page.locator(".trial .waypoints .badge")).to_have_text(["missed", "met"])
