#!/usr/bin/env bash
# Installs libtorch and OpenBLAS from their Python wheels into a cache, once, and prints libtorch's folder:
#
#     export LIBTORCH="$(scripts/libtorch.sh)"
#
# DROVER_TORCH=cpu|cuda picks the flavour; by default it is cuda where nvidia-smi sees a GPU.
# DROVER_CACHE moves the cache. PYTHON names the interpreter whose pip downloads the wheels.
set -euo pipefail

version=2.15.0 # the one that tch in Cargo.toml was generated for
openblas_version=0.3.34.481.6
cache="${DROVER_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/drover}"
python="${PYTHON:-python3}"

flavour="${DROVER_TORCH:-}"
if [ -z "$flavour" ]; then
    if nvidia-smi -L 2>/dev/null | grep -q GPU; then flavour=cuda; else flavour=cpu; fi
fi
case "$flavour" in
cpu | cuda) ;;
*) echo "DROVER_TORCH is '$flavour'; set it to cpu or cuda." >&2 && exit 2 ;;
esac
case "$cache" in /*) ;; *) cache="$PWD/$cache" ;; esac # the worker remembers this path
home="$cache/libtorch-$version-$flavour"

# Installs wheels into $staging/site. Only their C libraries are used, so they need not match the interpreter.
fetch() {
    mkdir -p "$cache"
    staging="$(mktemp -d "$cache/staging.XXXXXX")"
    trap 'rm -rf "$staging"' EXIT
    local pip=("$python" -m pip)
    if ! "${pip[@]}" --version >/dev/null 2>&1; then
        "$python" -m venv "$staging/venv" >&2 ||
            { echo "$python has neither pip nor venv; on Debian, install python3-venv." >&2 && exit 1; }
        pip=("$staging/venv/bin/python" -m pip)
    fi
    # The wheels are too large for a /tmp that is kept in memory.
    TMPDIR="$staging" PIP_ROOT_USER_ACTION=ignore PIP_USER=false PIP_REQUIRE_VIRTUALENV=false \
        "${pip[@]}" install --quiet --no-compile --no-cache-dir --disable-pip-version-check \
        --only-binary=:all: --python-version 3.12 --target "$staging/site" "$@" >&2 ||
        { echo "pip could not install $*. Check the network and the free space in $cache." >&2 && exit 1; }
}

# Moves a finished download into place in one step, unless another run got there first.
keep() {
    [ -d "$2" ] || mv "$1" "$2"
    rm -rf "$staging"
}

if [ ! -d "$home" ]; then
    echo "Installing libtorch $version ($flavour) into $home. This takes a few minutes, once." >&2
    if [ "$flavour" = cuda ]; then
        fetch "torch==$version"
        rm -rf "$staging/site/triton"
    elif [ "$(uname)" = Linux ]; then
        # libtorch_cpu.so loads these two CUDA libraries even where there is no GPU.
        fetch --no-deps "torch==$version" nvidia-cuda-runtime==13.2.86 nvidia-cuda-cupti==13.2.86
        rm -f "$staging"/site/torch/lib/lib{torch_cuda*,c10_cuda,torch_nvshmem}.so
    else
        fetch --no-deps "torch==$version"
    fi
    keep "$staging/site" "$home"
fi
if [ "$(uname)" = Linux ] && [ ! -d "$home/scipy_openblas32" ]; then
    echo "Installing OpenBLAS into $home" >&2
    fetch --no-deps "scipy-openblas32==$openblas_version"
    keep "$staging/site/scipy_openblas32" "$home/scipy_openblas32"
fi
echo "$home/torch"
