#!/usr/bin/env bash
# Installs libtorch from PyTorch's wheel into a cache, once, and prints its folder:
#
#     export LIBTORCH="$(scripts/libtorch.sh)"
#
# DROVER_TORCH=cpu|cuda picks the flavour; by default it is cuda where nvidia-smi sees a GPU.
# DROVER_CACHE moves the cache. PYTHON names the interpreter whose pip downloads the wheels.
set -euo pipefail

version=2.15.0 # the one that tch in Cargo.toml was generated for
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
home="$cache/libtorch-$version-$flavour"

# Only the C++ libraries are used, so the wheel need not match the interpreter.
fetch() {
    "${pip[@]}" install --quiet --no-compile --disable-pip-version-check --root-user-action=ignore \
        --only-binary=:all: --python-version 3.12 --target "$staging/site" "$@" >&2
}

if [ ! -d "$home" ]; then
    echo "Installing libtorch $version ($flavour) into $home" >&2
    mkdir -p "$cache"
    staging="$(mktemp -d "$cache/staging.XXXXXX")"
    trap 'rm -rf "$staging"' EXIT
    pip=("$python" -m pip)
    if ! "${pip[@]}" --version >/dev/null 2>&1; then
        "$python" -m venv "$staging/venv" >&2 ||
            { echo "$python has neither pip nor venv; on Debian, install python3-venv." >&2 && exit 1; }
        pip=("$staging/venv/bin/python" -m pip)
    fi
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
    mv "$staging/site" "$home"
fi
echo "$home/torch"
