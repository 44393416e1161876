#!/usr/bin/env bash
# The image's build step. It leaves in DROVER_CACHE the programs and the libraries that they load.
set -euo pipefail

make install PREFIX="${DROVER_CACHE:?}"

libtorch="$(scripts/libtorch.sh)"
rm -rf "${libtorch:?}"/{bin,include,test,lib/libtorch_python.so}
find "$(dirname "$libtorch")" -type f \( -name '*.py' -o -name '*.pyi' -o -name '*.h' -o -name '*.a' \) -delete
find "$(dirname "$libtorch")" -type d -empty -delete
