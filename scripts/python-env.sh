#!/usr/bin/env bash
# Keeps a virtual environment up to date in the cache, outside the checkout, and prints its bin folder:
#
#     "$(scripts/python-env.sh)/ruff" check
#
# The argument picks the list of packages: `dev`, the default, is requirements-dev.txt.
# DROVER_CACHE moves the cache. PYTHON names the interpreter.
set -euo pipefail

name="${1:-dev}"
requirements="$(dirname "$0")/../requirements-$name.txt"
cache="${DROVER_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/drover}"
python="${PYTHON:-python3}"

"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    { echo "Tests, lints and benchmarks need Python 3.11 or newer. Set PYTHON to one." >&2 && exit 1; }
venv="$cache/python-$name-$("$python" -c 'import platform; print(platform.python_version())')"

if ! cmp -s "$requirements" "$venv/installed.txt"; then
    echo "Installing requirements-$name.txt into $venv" >&2
    [ -x "$venv/bin/pip" ] || "$python" -m venv "$venv" >&2 ||
        { echo "$python cannot make a virtual environment; on Debian, install python3-venv." >&2 && exit 1; }
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -r "$requirements" >&2
    cp "$requirements" "$venv/installed.txt"
fi
cd "$venv/bin" && pwd
