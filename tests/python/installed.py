"""The SDK as pip installs it, with no network."""

import subprocess
import sys

from server import clean_environment


def pip(command, *arguments):
    offline = ["--quiet", "--disable-pip-version-check", "--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([sys.executable, "-m", "pip", command, *offline, *arguments], check=True)


def run_python(code, packages, folder, **variables):
    """Runs a script in `folder`, where the only `drover` to be found is that in `packages`."""
    script = folder / "script.py"
    script.write_text(code, encoding="utf-8")
    environment = clean_environment(PYTHONPATH=str(packages), MPLBACKEND="agg", **variables)
    done = subprocess.run(
        [sys.executable, script], cwd=folder, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
