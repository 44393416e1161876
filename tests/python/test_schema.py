"""api/job.schema.json takes what the server takes, and refuses plain mistakes as the server does."""

import json

import jobs
import pytest
from jsonschema import Draft202012Validator
from server import ROOT

import drover

SCHEMA = json.loads((ROOT / "api/job.schema.json").read_text(encoding="utf-8"))
VALIDATOR = Draft202012Validator(SCHEMA)
GONE = object()


def changed(job, pointer, value):
    *path, last = (int(key) if key.isdigit() else key for key in pointer.split("/")[1:])
    place = job
    for key in path:
        place = place[key]
    if value is GONE:
        del place[last]
    else:
        place[last] = value
    return job


def test_it_takes_the_examples_and_every_kind_of_formula(client):
    Draft202012Validator.check_schema(SCHEMA)
    written = [make().to_dict() for make in (jobs.docking, jobs.turning, jobs.spring, jobs.unsure)]
    for job in [*map(client.example, client.examples()), *written]:
        client.validate(job)
        VALIDATOR.validate(job)
    nulls = changed(changed(jobs.spring().to_dict(), "/target/dims", None), "/target/within", None)
    VALIDATOR.validate(nulls)


@pytest.mark.parametrize(
    ("make", "pointer", "value"),
    [
        (jobs.docking, "/define/gap", 1),
        (jobs.docking, "/tables/current/axes", [0, 4]),
        (jobs.docking, "/tables/current/axes", [[0]]),
        (jobs.docking, "/tables/current/value", [0, 1]),
        (jobs.docking, "/dynamics/substeps", 0),
        (jobs.docking, "/cost/final", ["x"]),
        (jobs.docking, "/constraints/controls/max_norm", 0),
        (jobs.docking, "/constraints/require/0", "x <= 1"),
        (jobs.docking, "/constraints/require/0/that", "x < 1"),
        (jobs.docking, "/constraints/require/0/that", []),
        (jobs.docking, "/constraints/require/0/at", "start"),
        (jobs.docking, "/constraints/require/0/at", [1, 2, 3]),
        (jobs.docking, "/constraints/require/0/risk", 1),
        (jobs.docking, "/obstacles/0/vertices", [[0, 0], [1, 1]]),
        (jobs.docking, "/obstacles/0/vertices/1", [0, 0, 0]),
        (jobs.docking, "/obstacles/0/dims", ["x"]),
        (jobs.turning, "/dynamics/angles", [1]),
        (jobs.turning, "/dynamics/substeps", 2),
        (jobs.turning, "/target/of", ["x", "yaw"]),
        (jobs.turning, "/target/within", "yes"),
        (jobs.turning, "/target", {"type": "uniform", "low": [0, 0], "high": [1, 1], "within": True}),
        (jobs.turning, "/initial/within", True),
        (jobs.turning, "/target", GONE),
        (jobs.unsure, "/stationary", "yes"),
        (jobs.unsure, "/inputs/goal", 1),
        (jobs.unsure, "/inputs/goal/high", GONE),
        (jobs.unsure, "/inputs/push/deviation", -1),
        (jobs.unsure, "/dynamics/parameters/mass", [0.8, 1.2]),
        (jobs.unsure, "/dynamics/sensor_covariance", "small"),
        (jobs.spring, "/dynamics/dt", GONE),
        (jobs.spring, "/dynamics/continuous", GONE),
    ],
)
def test_it_refuses_a_plain_mistake(client, make, pointer, value):
    job = changed(make().to_dict(), pointer, value)
    assert not VALIDATOR.is_valid(job)
    with pytest.raises(drover.InvalidRequest):
        client.validate(job)
