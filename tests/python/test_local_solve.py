"""`drover.solve` trains with no server to run, and leaves nothing behind however it ends."""

import json
import os
import pty
import signal
import subprocess
import sys
import tempfile
import termios
import time
from contextlib import suppress
from pathlib import Path

import httpx
import jobs
import numpy as np
import pytest
from server import BINARY, ROOT, clean_environment

import drover

ENDLESS = """
import os, signal, sys, drover, jobs

def fork(*_):
    if os.fork() == 0:
        os.read(0, 1)
        os._exit(0)
    print("forked", flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGUSR1, fork)
try:
    drover.solve(jobs.endless(), progress=True)
except KeyboardInterrupt:
    print("interrupted", flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder for temporary files. Its name has what a shell would act on."""
    folder = tmp_path / "it's $(a) *"
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert left_behind(folder) == []


def processes(scratch):
    """The names and ids of those that `solve` started, which all have inherited the scratch folder."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if f"TMPDIR={scratch}\0".encode() in (process / "environ").read_bytes():
                found[(process / "comm").read_text().strip()] = int(process.name)
    return {name: id for name, id in found.items() if not name.startswith("python")}


def left_behind(scratch):
    return [*processes(scratch), *scratch.iterdir()]


def python(code, **options):
    folders = os.pathsep.join([str(ROOT / "api/python/src"), str(ROOT / "tests/python")])
    variables = {"PYTHONPATH": folders, "DROVER_BINARY": str(BINARY)} | options.pop("variables", {})
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    environment = clean_environment(**variables)
    return subprocess.Popen([sys.executable, "-c", code], env=environment, **pipes | options)


@pytest.fixture
def training(scratch):
    """A Python in a process group of its own, whose job has begun to report."""
    with python(ENDLESS, start_new_session=True, variables={"DROVER_MAX_ATTEMPTS": "1"}) as process:
        try:
            shown = b""
            while b"cost" not in shown:
                shown += (more := process.stderr.read1())
                assert more, shown.decode()
            assert set(processes(scratch)) == {"sh", "drover", "drover-worker"}
            yield process
        finally:
            process.kill()
    wait_until_tidy(scratch)


def wait_until_tidy(scratch):
    deadline = time.monotonic() + 60
    while left_behind(scratch) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert left_behind(scratch) == []


def test_it_gives_the_policy_that_a_server_gives(scratch, policy, monkeypatch, capfd):
    for name, value in {"URL": "http://127.0.0.1:1", "EXECUTOR": "slurm", "TOKEN": "stale"}.items():
        monkeypatch.setenv(f"DROVER_{name}", value)
    monkeypatch.setenv("SSL_CERT_FILE", str(scratch / "absent.pem"))
    states = np.random.default_rng(0).normal(size=(5, 2))
    for problem in (jobs.shift(), jobs.shift().to_dict()):
        assert np.array_equal(drover.solve(problem).control(states, 1), policy.control(states, 1))
    assert capfd.readouterr() == ("", "")


def test_samples_are_arrays_and_an_earlier_policy_is_a_warm_start(scratch, tmp_path):
    points = np.random.default_rng(0).normal([1, -1], 0.5, (500, 2))
    first = drover.solve(jobs.shift(initial=drover.Samples(points), solver=None))
    assert first.rollout(points).states[:, -1].mean(axis=0) == pytest.approx([3, 0], abs=0.1)
    file = first.export(tmp_path / "first.safetensors")
    for again in (
        drover.solve(first.problem | {"solver": {"max_iterations": 0}}, warm_start=file),
        drover.solve(first.problem | {"solver": drover.Solver(max_iterations=0, warm_start=first)}),
    ):
        assert b'"warm_start"' in again.to_bytes()
        assert "warm_start" not in again.problem["solver"]
        assert again.control(points, 0) == pytest.approx(first.control(points, 0), abs=0.05)


@pytest.mark.parametrize(("bounds", "is_tested"), [(None, True), ((-100, 100), False)])
def test_a_printed_kl_says_when_the_verdict_leaves_it_out(scratch, tmp_path, bounds, is_tested):
    # Bounds on the controls rule out training by the likelihood.
    problem = jobs.shift(
        initial=drover.Samples(np.random.default_rng(0).normal([1, -1], 0.5, (500, 2))),
        constraints=drover.Constraints(controls=bounds),
        solver=drover.Solver(max_iterations=0),
    )
    (tmp_path / "job.json").write_text(json.dumps(problem.to_dict()))
    command = subprocess.run([BINARY, "solve", "job.json"], cwd=tmp_path, capture_output=True, text=True)
    for text in (str(drover.solve(problem).report), command.stdout):
        assert "(entropy estimated" in text
        assert ("tested only if the job sets max_kl" not in text) == is_tested


def test_a_trial_on_a_changed_plant_is_as_strict_as_one_on_the_policys_own(scratch):
    random = np.random.default_rng(0)
    points = random.normal([1, -1], 0.5, (20_000, 2))
    ends = {"initial": drover.Samples(points), "target": drover.Gaussian([3, 0], 1.0)}
    policy = drover.solve(jobs.shift(**ends, solver=drover.Solver(max_iterations=0)))
    # Stripes this fine pass the tests of moments and of classifiers, so only the KL shows them.
    striped = points.copy()
    striped[:, 0] = np.round(points[:, 0] / 0.05) * 0.05 + random.normal(0, 0.01, len(points))
    for dt in (jobs.DT, jobs.DT * (1 + 1e-7)):
        plain, marked = (
            policy.try_on({"dynamics": {"dt": dt}, "initial": {"points": each}}) for each in (points, striped)
        )
        assert plain.constraints_met and not plain.warnings
        assert not marked.constraints_met and ": KL is" in marked.warnings[0]


def test_a_trial_allows_for_the_noisier_kl_of_many_states(scratch):
    wide = {
        "dynamics": drover.SingleIntegrator(dim=24, dt=jobs.DT),
        "initial": drover.Gaussian(np.zeros(24), 1.0),
        "target": drover.Gaussian(np.ones(24), 0.25),
    }
    policy = drover.solve(jobs.shift(**wide, solver=drover.Solver(max_iterations=0)))
    nudge = {"dynamics": {"dt": jobs.DT * (1 + 1e-7)}}
    reports = [policy.try_on(nudge | {"solver": {"seed": seed}}) for seed in range(12)]
    # With two states, the limit and the noise come to 0.072.
    assert any(report.kl > 0.08 and report.constraints_met for report in reports)
    assert sum(not report.constraints_met for report in reports) <= 1


def test_a_trial_warns_where_its_estimate_passes_what_the_exact_kl_failed(scratch):
    problem = jobs.shift(
        dynamics=drover.SingleIntegrator(dim=6, dt=jobs.DT),
        initial=drover.Uniform([-1] * 6, [1] * 6),
        target=drover.Gaussian(np.ones(6), 0.25),
        solver=drover.Solver(max_iterations=300),
    )
    with pytest.warns(drover.ConstraintWarning):
        policy = drover.solve(problem)
    report = policy.try_on({"dynamics": {"dt": jobs.DT * (1 + 1e-7)}})
    assert report.kl < 0.05 < policy.report.kl
    assert "may miss the target here too" in report.warnings[-1]


def test_it_warns_at_the_callers_line(scratch):
    with pytest.warns(drover.ConstraintWarning, match="the policy misses its constraints") as caught:
        assert not drover.solve(jobs.blocked()).report.constraints_met
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("changes", "pointer", "words"),
    [
        ({"target": drover.Gaussian([0, 0], -1)}, "/target/covariance", "positive"),
        ({"horizon": 1001}, "/horizon", "raise the environment variable DROVER_MAX_HORIZON"),
        ({"initial": drover.Product([drover.Samples(dataset="ds_1")])}, "/initial/parts/0/dataset", "points"),
        ({"solver": {"warm_start": "pol_1"}}, "/solver/warm_start", "drover.load"),
    ],
)
def test_a_bad_problem_is_refused_with_its_field(scratch, changes, pointer, words):
    with pytest.raises(drover.InvalidRequest, match=words) as refusal:
        drover.solve(jobs.shift(**changes))
    assert refusal.value.pointer == pointer


def test_the_variables_set_limits_and_a_bad_one_is_named(scratch, monkeypatch):
    monkeypatch.setenv("DROVER_MAX_HORIZON", "3")
    with pytest.raises(drover.InvalidRequest, match="limit of 3"):
        drover.solve(jobs.shift())
    monkeypatch.setenv("DROVER_MAX_HORIZON", "many")
    with pytest.raises(drover.DroverError, match="did not start: invalid value 'many' for '--max-horizon"):
        drover.solve(jobs.shift())


def test_a_job_that_fails_raises(scratch):
    plant = drover.Expression(["x", "y"], ["u", "w"], next=["log(-1 - x^2) + u", "y + w"])
    with pytest.raises(drover.JobFailed):
        drover.solve(jobs.shift(dynamics=plant, solver=None))


def test_a_timeout_stops_the_training(scratch):
    with pytest.raises(drover.WaitTimeout, match="max_seconds"):
        drover.solve(jobs.endless(), timeout=0.1)


@pytest.mark.parametrize("timeout", ["5", -1, np.nan])
def test_a_bad_timeout_is_refused(timeout):
    with pytest.raises(drover.InvalidRequest, match=r"timeout is .*; give a number of seconds"):
        drover.solve(jobs.shift(), timeout=timeout)


def test_an_example_needs_no_server(scratch, client):
    assert drover.example("pendulum") == client.example("pendulum")
    with pytest.raises(drover.NotFound, match="pendulum"):
        drover.example("pendulun")


def test_other_users_can_reach_neither_the_folder_nor_the_port(scratch):
    with drover._private_server.private_server("--workers", "0") as client:
        assert [folder.stat().st_mode & 0o777 for folder in scratch.iterdir()] == [0o700]
        assert httpx.get(f"{client.url}/v1/jobs", trust_env=False).status_code == 401


def test_ctrl_c_has_tidied_up_by_the_time_that_it_is_caught(training, scratch):
    os.killpg(training.pid, signal.SIGINT)
    assert training.stdout.readline() == b"interrupted\n"
    assert left_behind(scratch) == []


def test_nothing_outlives_a_python_that_is_killed_with_its_group(training, scratch):
    os.killpg(training.pid, signal.SIGKILL)
    wait_until_tidy(scratch)


def test_a_forked_child_does_not_keep_the_training_alive(training, scratch):
    training.send_signal(signal.SIGUSR1)
    assert training.stdout.readline() == b"forked\n"
    training.kill()
    wait_until_tidy(scratch)


def test_a_server_that_is_killed_gives_an_error(training, scratch):
    os.kill(processes(scratch)["drover"], signal.SIGKILL)
    assert "DroverError: Drover's process ended early" in training.communicate()[1].decode()


def test_a_worker_that_is_killed_gives_an_error_that_points_to_no_log(training, scratch):
    os.kill(processes(scratch)["drover-worker"], signal.SIGKILL)
    message = training.communicate()[1].decode().splitlines()[-1]
    assert "JobFailed" in message and "memory runs out; try a smaller" in message
    assert "log" not in message


def test_progress_shows_in_a_terminal_and_in_a_notebook(scratch):
    solve = "import drover, jobs; drover.solve(jobs.shift())"
    # A notebook's kernel has this module, and an output that is no terminal.
    with python(f"import sys; sys.modules['ipykernel'] = sys; {solve}") as notebook:
        assert b"shift 100%" in notebook.communicate()[1]
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with open(screen, "rb", 0) as screen, open(terminal, "wb"), python(solve, stderr=terminal) as process:
        assert process.wait() == 0
        os.set_blocking(screen.fileno(), False)
        assert b"shift 100%" in screen.read(1 << 16)
