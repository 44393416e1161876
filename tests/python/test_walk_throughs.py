"""The manual's walk-throughs run as printed, each in an empty folder and on a server of its own."""

import os
import re
import subprocess

import pytest
from installed import run_python
from server import BINARY, ROOT, Server, clean_environment

import drover

PRINTED_ADDRESS = "127.0.0.1:8080"


@pytest.fixture
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("walk"), "--workers", "1") as server:
        yield server


def walk_through(name, server, page="README.md"):
    readme = (ROOT / page).read_text(encoding="utf-8")
    (block,) = re.findall(rf"<!-- walk-through: {name} -->\s*```\w*\n(.*?)```", readme, re.DOTALL)
    block = block.replace(PRINTED_ADDRESS, server.address)
    assert ":8080" not in block, f"write the server's address as {PRINTED_ADDRESS}"
    return block


def run_shell(script, folder, server):
    path = f"{BINARY.parent}{os.pathsep}{os.environ['PATH']}"
    environment = clean_environment(PATH=path, DROVER_URL=server.url, no_proxy="127.0.0.1")
    command = ["bash", "-euo", "pipefail", "-c", script]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_ends_in_the_control(output, server, state):
    """curl's exit code hides a refusal, so the last line is compared with the policy's own answer."""
    (policy,) = drover.Client(server.url).policies()
    assert policy.report.constraints_met
    last_line = output.splitlines()[-1].replace(policy.id, "")
    printed = [float(number) for number in re.findall(r"-?\d[\d.]*(?:e[-+]?\d+)?", last_line)]
    assert printed == pytest.approx(list(policy.control(state, 0)), rel=1e-6, abs=1e-8)


def test_the_curl_walk_through(server, tmp_path):
    output = run_shell(walk_through("curl", server), tmp_path, server)
    assert_ends_in_the_control(output, server, [-5, 0, 0, 0])


def test_the_command_line_walk_through(server, tmp_path):
    output = run_shell(walk_through("commands", server), tmp_path, server)
    assert_ends_in_the_control(output, server, [0.1, 0])
    assert len(list(tmp_path.glob("*.c"))) == 1


def test_the_python_walk_through_takes_ten_lines(server, tmp_path, wheel_install):
    script = walk_through("python", server)
    output = run_python(script, wheel_install, tmp_path, DROVER_URL=server.url)
    assert_ends_in_the_control(output, server, [0, 0])
    assert len([line for line in script.splitlines() if line]) <= 10


def test_the_robot_page_solves_tries_exports_and_builds_its_loop(server, tmp_path):
    output = run_shell(walk_through("robot", server, "docs/robot.md"), tmp_path, server)
    assert re.search(r"^(\d+) of \1 stored answers match$", output, re.MULTILINE)
    (loop,) = re.findall(r"```c\n(.*?)```", (ROOT / "docs/robot.md").read_text(encoding="utf-8"), re.DOTALL)
    # To set off towards a goal, the cart first moves away from it.
    check = "force_for(rest, 1) < 0 && force_for(rest, 2) == 0"
    main = f"int main(void) {{ double rest[4] = {{0}}; return !({check}); }}"
    (tmp_path / "loop.c").write_text(loop + main)
    run_shell("cc loop.c balance.c -lm -o loop && ./loop", tmp_path, server)
