"""Inputs, uncertain parameters, stationary policies and trials in the dashboard."""

import json
import shlex

import httpx
import numpy as np
import pytest
from browsing import HOSTILE, button, drawn, error_at, field, layer, particles, saved, type_json
from numpy.testing import assert_allclose
from playwright.sync_api import expect

# Its goal is an input. Its gain is uncertain, and one of its walls moves with that.
REACH = {
    "name": "reach",
    "horizon": 4,
    "inputs": {"goal": {"low": 1, "high": 3}},
    "dynamics": {
        "type": "expression",
        "states": ["x", "y"],
        "controls": ["u", "w"],
        "parameters": {"gain": {"mean": 1, "deviation": 0.01}, "half": 0.5},
        "next": ["x + gain*u", "y + w"],
        "sensor_covariance": 1e-6,
    },
    "initial": {"type": "gaussian", "mean": [0, 0], "covariance": 0.04},
    "target": {
        "type": "gaussian",
        "mean": [0, 1],
        "covariance": 0.01,
        "of": ["2*y", "goal - x"],
        "within": True,
    },
    "constraints": {
        "require": [
            {"that": ["x <= goal + half", "y <= gain"]},
            {"that": "norm(x - goal + 1, 2*y) <= half", "at": "end"},
        ]
    },
    "solver": {"max_iterations": 0},
}
HOLD = {
    "name": "hold",
    "horizon": 5,
    "stationary": True,
    "inputs": {"level": {"low": 0, "high": 1}},
    "dynamics": {"type": "single_integrator", "dim": 1, "dt": 0.5},
    "initial": {"type": "uniform", "low": [0], "high": [1]},
    "cost": {"running": "(x0 - level)^2 + 0.1*u0^2"},
    "constraints": {"require": [{"that": "x0 <= level + 0.5", "at": "end"}]},
    "solver": {"max_iterations": 0},
}


@pytest.fixture(scope="module")
def api(server):
    with httpx.Client(base_url=f"{server.url}/v1/", trust_env=False, timeout=70) as http:

        def call(path, body=None, method="POST"):
            return http.request("GET" if body is None else method, path, json=body).raise_for_status().json()

        yield call


def train(api, job):
    done = api(f"jobs/{api('jobs', job)['id']}?wait=60")
    return api(f"policies/{done['policy_id']}")


@pytest.fixture(scope="module")
def reach(api):
    return train(api, REACH)


@pytest.fixture(scope="module")
def hold(api):
    return train(api, HOLD)


def ends(api, policy, **query):
    rollout = api(f"policies/{policy['id']}/rollout", {"samples": 300, "seed": 0} | query)
    return np.array(rollout["states"])[:, -1]


def visit(page, server, policy):
    page.goto(f"{server.url}/#/policies/{policy['id']}")
    settle(page)


def settle(page):
    page.wait_for_selector(".columns:not([aria-busy]) .viewer")


def ticks(page):
    return page.locator(".figure svg > text").all_text_contents()


def number(text):
    return float(text.replace("−", "-").removesuffix("%"))


def test_a_held_value_moves_the_trajectories_and_places_what_depends_on_it(page, server, api, reach):
    visit(page, server, reach)
    expect(page.locator('[data-layer="target"] path, [data-layer="requirements"] path')).to_have_count(0)
    page.get_by_role("slider", name="goal").press("End")
    expect(page.get_by_label("Value of goal")).to_have_value("3")
    page.get_by_label("Value of gain").fill("0.98")
    settle(page)
    assert_allclose(
        particles(page), ends(api, reach, inputs={"goal": 3}, parameters={"gain": 0.98}), atol=0.01
    )
    assert_allclose(np.hypot(*((drawn(page, "target")[0] - [2, 0]) * [1, 2]).T), 0.1, atol=0.01)
    right, top, ring = drawn(page, "requirements")[1::2]
    assert_allclose([right[:, 0], top[:, 1]], [[3.5, 3.5], [0.98, 0.98]], atol=0.01)
    assert_allclose(np.hypot(*((ring - [2, 0]) * [1, 2]).T), 0.5, atol=0.01)

    page.get_by_label("Value of goal").fill("7")
    expect(page.locator(".settings .notice")).to_contain_text("goal is outside its trained range")
    page.get_by_label("Value of goal").fill("1e300")
    expect(page.locator(".settings").get_by_role("alert")).to_be_visible()
    expect(page.locator(".columns.stale")).to_be_visible()
    button(page, "Draw goal from its range").click()
    page.get_by_role("slider", name="gain").press("Home")
    settle(page)
    expect(page.locator(".settings .notice, .stale")).to_have_count(0)
    assert_allclose(particles(page), ends(api, reach, parameters={"gain": 0.97}), atol=0.01)
    expect(layer(page, "target").locator("path")).to_have_count(0)
    expect(layer(page, "requirements").locator("g")).to_have_count(1)


def test_a_drag_asks_once_at_a_time_keeps_the_axes_and_ends_at_its_last_value(page, server, api, reach):
    visit(page, server, reach)
    before, waiting = ticks(page), []
    page.route("**/rollout", lambda route: waiting.append(route))
    box = page.get_by_role("slider", name="goal").bounding_box()
    page.mouse.move(box["x"] + 10, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"], box["y"] + box["height"] / 2, steps=20)
    assert len(waiting) == 1
    with page.expect_request("**/rollout") as second:
        waiting[0].continue_()
    assert second.value.post_data_json["inputs"] == {"goal": 3}
    assert ticks(page) == before
    waiting[1].continue_()
    settle(page)
    assert ticks(page) == before
    page.mouse.up()
    settle(page)
    assert len(waiting) == 2
    assert_allclose(particles(page), ends(api, reach, inputs={"goal": 3}), atol=0.01)


def test_a_stationary_policy_flies_on_and_reports_its_long_run(page, server, api, hold):
    visit(page, server, hold)
    page.get_by_label("Fly for").select_option("10")
    page.get_by_label("Value of level").fill("0.25")
    settle(page)
    expected = np.column_stack([np.full(300, 5), ends(api, hold, steps=10, inputs={"level": 0.25})])
    assert_allclose(particles(page), expected, atol=0.01)
    wall = drawn(page, "requirements")[1].reshape(-1, 2, 2).mean(axis=1)
    assert_allclose(wall, [[2.5, 0.75], [5, 0.75]], atol=0.01)
    run = hold["report"]["long_run"]
    expect(page.locator(".long-run .badge")).to_have_text("holds" if run["holds"] else "does not hold")
    costs = page.locator(".long-run tbody tr").first.locator("td").all_inner_texts()[1:]
    assert list(map(number, costs)) == pytest.approx(run["costs"], rel=5e-3)


def test_past_the_horizon_a_requirement_applies_where_the_report_has_it(page, server):
    page.goto(server.url)
    spans_of = """async ([at, steps]) => {
        const { spansOf } = await import("/assets/figure/requirements.js");
        return spansOf({ at }, 5, steps);
    }"""
    for at, steps, spans in [
        (None, 15, [[0, 15]]),
        ("end", 15, [[5, 5], [10, 10], [15, 15]]),
        ([5, 5], 10, [[5, 5], [10, 10]]),
        ([2, 5], 15, [[2, 15]]),
        ([2, 4], 15, [[2, 15]]),
        ([2, 4], 5, [[2, 4]]),
        ([2, 3], 15, [[2, 3]]),
    ]:
        assert page.evaluate(spans_of, [at, steps]) == spans, (at, steps)


def test_the_report_has_the_worst_parts_and_a_trial_stands_apart(page, server, api, reach):
    visit(page, server, reach)
    for row, each in zip(page.locator(".ranges tbody tr").all(), reach["report"]["ranges"], strict=True):
        name, place, broken, distance, cost = row.locator("td").all_inner_texts()
        worst = each["parts"][each["worst"]]
        assert name.split() == [each["name"], "input" if each["is_input"] else "parameter"]
        shown = [*map(number, place.split(" to ")), number(distance), number(cost)]
        assert shown == pytest.approx(
            [worst[key] for key in ("low", "high", "target_distance", "cost")], 0.01
        )
        assert number(broken) == pytest.approx(100 * worst["broken"], abs=0.01)

    stored = page.locator(".report").inner_text()
    gain, more = page.get_by_role("textbox", name="gain"), page.get_by_label("Other changes")
    for wrong, words in [("heavy", "gain: write a number"), ("2 to 1", "/dynamics/parameters/gain")]:
        gain.fill(wrong)
        button(page, "Try").click()
        expect(page.get_by_role("alert")).to_contain_text(words)
        expect(gain).to_have_attribute("aria-invalid", "true")
    changes = {"name": HOSTILE, "constraints": {"require": {"0": None}}}
    gain.fill("0.5 to 0.6")
    more.fill(json.dumps(changes))
    page.get_by_role("textbox", name="half").press("Enter")
    trial = page.get_by_role("region", name="The trial's report")
    expect(trial.locator(".requirements code")).to_have_text([REACH["constraints"]["require"][1]["that"]])
    changes["dynamics"] = {"parameters": {"gain": {"low": 0.5, "high": 0.6}}}
    cost = api(f"policies/{reach['id']}/try", {"changes": changes})["report"]["running_cost"]
    shown = trial.locator('dt:text-is("Running cost") ~ dd').all_inner_texts()
    assert number(shown[0]) == pytest.approx(cost, rel=1e-3)
    assert number(shown[1].split()[-1]) == pytest.approx(reach["report"]["running_cost"], rel=1e-3)
    assert page.locator(".report").first.inner_text() == stored
    expect(trial).to_contain_text("<img src=x")
    expect(page.locator("main img, main script")).to_have_count(0)


def test_a_switch_and_a_rollback_warn_and_the_query_follows_the_policy(page, server, api, reach, hold):
    def curl():
        return json.loads(shlex.split(page.locator("pre").inner_text())[-1])

    api("deployments/reached", {"policy_id": reach["id"], "force": True}, "PUT")
    visit(page, server, hold)
    page.get_by_label("Deployment name").fill("reached")
    for box in page.get_by_label("Deploy it although").all():
        box.check()
    button(page, "Deploy").click()
    expect(page.get_by_role("status").filter(has_text="level")).to_be_visible()
    page.get_by_role("link", name="reached").click()
    page.get_by_label("state: x0").fill("0.5")
    page.get_by_role("spinbutton", name="level").fill("4")
    assert curl() == {"state": [0.5], "inputs": {"level": 4}}
    button(page, "Ask").click()
    control = json.loads(page.locator(".notice.good code").inner_text())
    assert control == api("deployments/reached/control", curl())["control"]
    expect(page.get_by_text("outside its trained range")).to_be_visible()
    button(page, "Roll back").click()
    expect(page.get_by_role("status").filter(has_text="goal")).to_be_visible()
    assert curl() == {"step": 0, "state": [0, 0], "inputs": {"goal": 2}}


def test_the_form_writes_and_reads_ranges(page, server):
    page.goto(f"{server.url}/#/new")
    type_json(page, json.dumps(REACH))
    button(page, "Form").click()
    expect(page.get_by_text("2 states, 1 input, 2 controls")).to_be_visible()
    for pointer, text in [("/inputs/goal", "1 to 3"), ("/dynamics/parameters/gain", "1 ± 0.01")]:
        expect(field(page, pointer)).to_have_value(text)
        field(page, pointer).dispatch_event("input")
    assert json.loads(saved(page, button(page, "Save as JSON"))) == REACH
    for wrong, words in [("1 to", "a range like 2 to 10"), ("3 to 1", "low")]:
        field(page, "/inputs/goal").fill(wrong)
        expect(error_at(page, "/inputs/goal")).to_contain_text(words)
    field(page, "/inputs/goal").fill("-2 +- .5")
    button(page, "Add to inputs").click()
    field(page, "name /inputs/").fill("load")
    field(page, "/inputs/load").fill('{"low": 0, "high": 1}')
    field(page, "/dynamics/parameters/gain").fill("1")
    field(page, "/dynamics/parameters/half").fill("1e-1 to 1")
    field(page, "/dynamics/sensor_covariance").fill("[0.1, 0.2]")
    page.locator('[data-pointer="/cost"] > summary').click()
    field(page, "/cost/running").fill("load*u^2 + w^2")
    field(page, "/stationary").select_option("true")
    expect(page.get_by_text("2 inputs, 2 controls, 4 steps, stationary")).to_be_visible()
    job = json.loads(saved(page, button(page, "Save as JSON")))
    assert job["inputs"] == {"goal": {"mean": -2, "deviation": 0.5}, "load": {"low": 0, "high": 1}}
    assert job["dynamics"]["parameters"] == {"gain": 1, "half": {"low": 0.1, "high": 1}}
    assert (job["stationary"], job["dynamics"]["sensor_covariance"]) == (True, [0.1, 0.2])


def test_the_live_view_has_the_plants_states_and_nothing_that_a_range_moves(page, server, api):
    job = api("jobs", REACH | {"solver": {"max_iterations": 10**7, "max_seconds": 60, "tolerance": 0}})
    try:
        page.goto(f"{server.url}/#/jobs/{job['id']}")
        expect(layer(page, "trajectories").locator("path").first).to_be_attached()
        expect(page.locator(".badge")).to_have_text("running")
        expect(page.get_by_label("Up").locator("option")).to_have_text(["x", "y"])
        expect(page.locator('[data-layer="target"] path, [data-layer="requirements"] path')).to_have_count(0)
        assert "NaN" not in page.locator(".viewer").inner_html()
    finally:
        api(f"jobs/{job['id']}/cancel", {})
