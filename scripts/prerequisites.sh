#!/usr/bin/env bash
# Names everything that the build needs and cannot install by itself, before minutes go into compiling.
set -euo pipefail

status=0
missing() {
    echo "Missing: $1" >&2
    status=1
}

rust="$(sed -n 's/^rust-version = "\(.*\)"$/\1/p' "$(dirname "$0")/../Cargo.toml")"
if ! found="$(cargo --version 2>/dev/null | cut -d ' ' -f 2)"; then
    missing "Rust $rust or newer. Install it from https://rustup.rs."
elif [ "$(printf '%s\n' "$rust" "$found" | sort -V | head -n 1)" != "$rust" ]; then
    missing "Rust $rust or newer; this is $found. Run 'rustup update stable'."
fi

read -r compiler _ <<<"${CXX:-c++}"
command -v "$compiler" >/dev/null ||
    missing "a C++ compiler ($compiler). On Debian or Ubuntu, run 'sudo apt install g++'."

python="${PYTHON:-python3}"
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 8))' 2>/dev/null ||
    missing "Python 3 ($python). On Debian or Ubuntu, run 'sudo apt install python3-venv', or set PYTHON."

exit "$status"
