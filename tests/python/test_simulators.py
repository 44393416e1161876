"""Short versions of examples/simulators: each job is its simulator's plant, and its export flies there."""

import json
import os
import re
import subprocess

import pytest
from server import BINARY, ROOT, clean_environment

# Iterations, not seconds, so that a busy machine trains the same policy.
ITERATIONS = 300


@pytest.fixture(scope="module")
def run():
    """The simulators have a virtual environment of their own."""
    command = [ROOT / "scripts/python-env.sh", "simulators"]
    python = os.path.join(subprocess.check_output(command, text=True).strip(), "python")
    environment = clean_environment(PYTHONPATH=str(ROOT / "benches"))

    def run(script, *flags):
        command = [python, ROOT / f"examples/simulators/{script}.py", *map(str, flags)]
        return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=600)

    return run


def fly(run, script, episodes, *flags):
    """The first figure of the verdict, and whether the goal was met."""
    done = run(script, "--drover", BINARY, "--episodes", episodes, *flags)
    verdict = re.search(r"mean (?:return|distance) (\S+) .*: (met|MISSED)\.$", done.stdout)
    assert verdict, done.stdout + done.stderr
    assert done.returncode == {"met": 0, "MISSED": 1}[verdict[2]]
    return float(verdict[1]), verdict[2] == "met"


def test_each_job_steps_as_its_simulator_does(run):
    done = run("mismatch")
    assert done.returncode == 0, done.stderr
    errors = {case: each for line in done.stdout.splitlines() for case, each in json.loads(line).items()}
    limits = {
        "pendulum": {"angle spin cost": 1e-12},
        "mountain_car": {"position velocity": 1e-6},
        "reacher": {"shoulder elbow cost": 5e-5, "shoulder_spin elbow_spin": 4e-3},
        "reacher near the elbow's stop": {"elbow": 0.15, "cost": 0.02},
        "crazyflie": {
            "x y z": 1e-4,
            "vx vy vz": 2e-3,
            "roll pitch yaw": 5e-3,
            "p q": 0.03,
            "r": 0.2,
            "n1 n2 n3 n4": 1,
        },
    }
    for case, groups in limits.items():
        for names, limit in groups.items():
            for name in names.split():
                assert errors[case][name] <= limit, (case, name)


# With no control, the three returns are about -1,200, 0 and -12.
@pytest.mark.parametrize(("script", "least"), [("pendulum", -400), ("mountain_car", 80), ("reacher", -5)])
def test_a_short_training_does_far_better_than_no_control(run, script, least):
    mean_return, _ = fly(run, script, 50, "--max-iterations", ITERATIONS)
    assert mean_return > least


def test_the_crazyflie_nears_its_point_in_wind(run):
    # It starts about a metre away. Its iterations are the dearest, and it needs the fewest.
    distance, _ = fly(run, "crazyflie", 8, "--max-iterations", 100)
    assert distance < 0.25


def test_an_untrained_policy_misses_the_goal_and_its_export_flies_alike(run, tmp_path):
    export = tmp_path / "pendulum.onnx"
    mean_return, is_met = fly(run, "pendulum", 200, "--max-iterations", 0, "--output", export)
    assert not is_met
    assert fly(run, "pendulum", 200, "--policy", export) == (mean_return, False)
