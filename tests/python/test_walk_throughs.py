"""The manual's walk-throughs run as printed, each in an empty folder and on a server of its own."""

import json
import math
import os
import re
import subprocess
from itertools import groupby

import pytest
from installed import run_python
from server import BINARY, ROOT, Server, clean_environment

import drover

PRINTED_ADDRESS = "127.0.0.1:8080"
FIGURE = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?%?)")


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


def test_the_regulator_recipe_solves_tries_exports_and_builds_its_loop(server, tmp_path):
    output = run_shell(walk_through("robot", server, "docs/recipes.md"), tmp_path, server)
    assert len(re.findall(r"^ *long run +holds", output, re.MULTILINE)) == 2
    (loop,) = re.findall(r"```c\n(.*?)```", (ROOT / "docs/recipes.md").read_text(encoding="utf-8"), re.DOTALL)
    # To set off towards a goal, the cart first moves away from it.
    check = "force_for(rest, 1) < 0 && force_for(rest, 2) == 0"
    main = f"int main(void) {{ double rest[4] = {{0}}; return !({check}); }}"
    (tmp_path / "loop.c").write_text(loop + main)
    run_shell("cc loop.c balance.c -lm -o loop && ./loop", tmp_path, server)


def run_tutorial(page, server, folder, packages):
    """Runs the blocks in order, with each run of Python blocks as one script. Gives all that they print."""
    blocks = re.findall(r"```(python|sh)\n(.*?)```", page.replace(PRINTED_ADDRESS, server.address), re.DOTALL)
    output = ""
    for language, run in groupby(blocks, key=lambda block: block[0]):
        # The test's own server, on a free port, stands in for the one that the reader starts.
        script = "".join(code for _, code in run if code != "drover serve\n")
        if language == "sh":
            output += run_shell(script, folder, server)
        else:
            variables = {"DROVER_BINARY": str(BINARY), "PYTHONWARNINGS": "error::UserWarning"}
            output += run_python(script, packages, folder, **variables)
    return output


def words_and_figures(line):
    parts = FIGURE.split(re.sub(r"after [\d.]+ s|pol_[\w…]+", "", line))
    return parts[::2], parts[1::2]


def assert_reads_as_shown(line, shown):
    """The words must match. The figures may differ a little, since rounding depends on the processor."""
    (words, figures), (shown_words, shown_figures) = words_and_figures(line), words_and_figures(shown)
    assert words == shown_words, line
    for figure, shown_figure in zip(figures, shown_figures, strict=True):
        tolerance = {"rel": 0.4, "abs": 0.4} if figure.endswith("%") else {"rel": 0.05, "abs": 0.005}
        assert float(figure.rstrip("%")) == pytest.approx(float(shown_figure.rstrip("%")), **tolerance), line


def test_the_tutorial_prints_what_it_shows(server, tmp_path, wheel_install):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    output = run_tutorial(page, server, tmp_path, wheel_install)
    shown = "".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL))
    for line, shown_line in zip(output.splitlines(), shown.splitlines(), strict=True):
        assert_reads_as_shown(line, shown_line)
    assert (tmp_path / "hop.png").read_bytes().startswith(b"\x89PNG")

    client = drover.Client(server.url)
    policy = client.policy(client.deployment("hop").policy_id)
    report = policy.report
    assert (report.constraints_met, report.warnings, report.samples) == (True, [], 8192)
    assert report.iterations > 0
    assert json.loads(output.splitlines()[-1])["control"] == list(policy.control([0, 1, 0, 0, 0, 0], 0))

    (costs,) = re.findall(r"^cost (\S+), against (\S+) before$", output, re.MULTILINE)
    assert float(costs[0]) / float(costs[1]) == pytest.approx(1.25, abs=0.05)
    # The tutorial's own simulator shares no code with Drover.
    (end,) = re.findall(r"^ends at x = (\S+) m, y = (\S+) m$", output, re.MULTILINE)
    assert math.dist(map(float, end), (8, 1)) < 0.2
    states = policy.rollout(samples=200, seed=0).states
    above_the_dome = abs(states[:, :, 0].mean(axis=0) - 4).argmin()
    assert states[:, above_the_dome, 1].std() < states[:, 0, 1].std() / 2
