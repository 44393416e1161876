"""The Linux wheel works in a fresh virtual environment, with no compiler and nothing from the build's cache.

pip downloads the wheel's dependencies, so this needs a package index.
"""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from server import BINARY, ROOT, clean_environment

import drover

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the wheel is for Linux")

# All that a walk-through may call, besides what the virtual environment has.
TOOLS = ("cat", "curl", "head", "ls", "sleep")
SYSTEM = ("/lib/", "/lib64/", "/usr/lib/", "/usr/lib64/")


def walk_throughs(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(r"<!-- walk-through: wheel -->\s*```(\w*)\n(.*?)```", text, re.DOTALL)


def run(command, folder, environment):
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def follow(page, folder, environment):
    """Runs the page's marked blocks in `folder`."""
    programs = {"python": ["python", "-c"], "sh": [shutil.which("bash"), "-euo", "pipefail", "-c"]}
    return "".join(run([*programs[kind], block], folder, environment) for kind, block in walk_throughs(page))


@pytest.fixture(scope="module")
def user(tmp_path_factory):
    """A user who has the wheel in `dist`, and has followed the manual's walk-through."""
    home = tmp_path_factory.mktemp("user").resolve()
    folder, venv, tools, logs = (home / name for name in ("work", "venv", "tools", "logs"))
    for each in (folder, tools, logs):
        each.mkdir()
    python = Path(run([ROOT / "scripts/python-env.sh", "wheel"], ROOT, None).strip(), "python")
    flags = ["--programs", BINARY.parent, "--output", folder / "dist", "--compression", "0"]
    run([python, ROOT / "scripts/wheel.py", *flags], home, clean_environment())
    run([sys.executable, "-m", "venv", venv], home, clean_environment())
    for tool in filter(None, map(shutil.which, TOOLS)):
        (tools / Path(tool).name).symlink_to(tool)
    environment = clean_environment(PATH=f"{venv / 'bin'}{os.pathsep}{tools}", PIP_COMPILE="false")
    environment.pop("LD_LIBRARY_PATH", None)
    # The loader writes down each library that any process loads.
    traced = environment | {"LD_DEBUG": "files", "LD_DEBUG_OUTPUT": str(logs / "loaded")}
    output = follow("docs/install.md", folder, traced)
    yield SimpleNamespace(folder=folder, venv=venv, logs=logs, environment=environment, output=output)
    # It takes a gigabyte, and pytest would keep it.
    shutil.rmtree(home)


def test_the_walk_through_trains_a_policy_and_answers_as_a_server_does(user, client):
    served = client.import_policy(user.folder / "cart.safetensors")
    assert served.report.constraints_met
    assert user.output.splitlines()[-1] == str(served.control([0, 0], 0))
    served.delete()


def test_all_that_is_loaded_comes_from_the_environment_or_the_system(user):
    processes = [re.findall(r"calling init: (/.*)", log.read_text()) for log in user.logs.iterdir()]
    loaded = {str(Path(library).resolve()) for process in processes for library in process}
    names = {Path(library).name for library in loaded if library.startswith(str(user.venv))}
    assert {"libtorch_cpu.so", "libscipy_openblas.so", "libdrover_native.so"} <= names
    allowed = (f"{user.venv}/", f"{Path(sys.base_prefix).resolve()}/", *SYSTEM)
    assert [library for library in loaded if not library.startswith(allowed)] == []


def test_its_tag_covers_the_glibc_that_it_needs_and_it_holds_its_licences(user):
    (wheel,) = (user.folder / "dist").iterdir()
    (package,) = user.venv.glob("lib/*/site-packages/drover_programs")
    binaries = [*package.glob("drover*"), *package.rglob("*.so*")]
    versions = re.findall(r"GLIBC_2\.(\d+)", run(["readelf", "--version-info", *binaries], None, None))
    # libstdc++ may ask for a later manylinux than glibc alone does.
    assert int(re.search(r"-py3-none-manylinux_2_(\d+)_", wheel.name)[1]) >= max(map(int, versions))
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {"torch/LICENSE", "rust-crates.txt"} <= {name.partition("/licenses/")[2] for name in names}
    assert not any("libcu" in name for name in names)


def test_its_command_trains_a_policy_and_serves_the_dashboard(user, tmp_path):
    command = ["drover", "demo", "--example", "gaussian", "--listen", "127.0.0.1:0"]
    environment = user.environment | {"DROVER_WORKER_PRIORITY": "normal"}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = demo.stdout.readline().split()[-1]
            assert any("Ctrl-C" in line for line in demo.stdout)
            assert Path(f"/proc/{demo.pid}/exe").resolve().is_relative_to(user.venv)
            (policy,) = drover.Client(url).policies()
            assert policy.report.constraints_met
            with httpx.Client(base_url=url, trust_env=False) as browser:
                script = re.search(r'<script[^>]* src="([^"]+)"', browser.get("/").text)[1]
                assert "javascript" in browser.get(script).raise_for_status().headers["Content-Type"]
        finally:
            demo.terminate()
        assert demo.wait() == 0


def test_its_command_solves_a_job_file(user, tmp_path):
    (tmp_path / "job.json").write_text(run(["drover", "example", "gaussian"], tmp_path, user.environment))
    run(["drover", "solve", "job.json"], tmp_path, user.environment)
    assert drover.load(tmp_path / "job.safetensors").report.constraints_met


def test_its_dependencies_may_lie_in_another_folder_of_packages(user, tmp_path):
    (nvidia,) = user.venv.glob("lib/*/site-packages/nvidia")
    moved = nvidia.rename(tmp_path / "nvidia")
    try:
        lost = subprocess.run(["drover", "doctor"], cwd=tmp_path, env=user.environment, capture_output=True)
        environment = user.environment | {"PYTHONPATH": str(tmp_path)}
        findings = json.loads(run(["drover", "doctor", "--json"], tmp_path, environment))
        run(["python", "-c", "import drover; drover.solve(drover.example('gaussian'))"], "/", environment)
    finally:
        moved.rename(nvidia)
    assert b"libcu" in lost.stdout
    assert all(finding["ok"] for finding in findings)


def test_its_files_may_be_links_into_a_cache(tmp_path, monkeypatch):
    cache, packages = tmp_path / "cache", tmp_path / "packages"
    for folder in (cache / "drover_programs", packages / "drover_programs", packages / "nvidia"):
        folder.mkdir(parents=True)
    shutil.copy(ROOT / "api/python/native/launcher.py", cache / "drover_programs/__init__.py")
    (cache / "drover_programs/dependencies.txt").write_text("nvidia/libcudart.so\n")
    (packages / "nvidia/libcudart.so").touch()
    for file in (cache / "drover_programs").iterdir():
        (packages / "drover_programs" / file.name).symlink_to(file)
    monkeypatch.syspath_prepend(packages)
    monkeypatch.delenv("LD_LIBRARY_PATH", raising=False)
    launcher = runpy.run_path(str(packages / "drover_programs/__init__.py"))
    assert launcher["library_path"]() == {"LD_LIBRARY_PATH": str(packages / "nvidia")}


@pytest.mark.skipif(not walk_throughs("README.md"), reason="the README has no walk-through for the wheel")
def test_the_readme_walk_through(user, tmp_path):
    (tmp_path / "dist").symlink_to(user.folder / "dist")
    assert follow("README.md", tmp_path, user.environment)
