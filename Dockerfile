# docker build -t drover .                       for CPUs
# docker build -t drover:cuda --target cuda .    for NVIDIA GPUs

ARG RUST_IMAGE=docker.io/library/rust:1.95-slim-bookworm
ARG BASE_IMAGE=docker.io/library/debian:bookworm-slim

FROM ${RUST_IMAGE} AS toolchain
# Debian keeps only the newest version of a package, so a pinned one would soon fail to install.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates g++ make python3 python3-venv \
    && rm -rf /var/lib/apt/lists/*
# The worker remembers this path, so the libraries have it in the final image too.
ENV DROVER_CACHE=/opt/drover
WORKDIR /src
COPY scripts/libtorch.sh scripts/

FROM toolchain AS build-cpu
ENV DROVER_TORCH=cpu
RUN scripts/libtorch.sh
COPY . .
RUN docker/build.sh

FROM toolchain AS build-cuda
ENV DROVER_TORCH=cuda
RUN scripts/libtorch.sh
COPY . .
RUN docker/build.sh

FROM ${BASE_IMAGE} AS runtime
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /data --no-create-home drover \
    && install -d -o drover -g drover -m 700 /data
ENV DROVER_LISTEN=0.0.0.0:8080 \
    DROVER_DATA_DIR=/data \
    DROVER_LOG_FORMAT=json \
    PATH=/opt/drover/bin:$PATH
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=5s --start-period=30s \
    CMD ["sh", "-c", "curl -fsS --noproxy '*' http://127.0.0.1:${DROVER_LISTEN##*:}/healthz"]
ENTRYPOINT ["drover"]
CMD ["serve"]

# The wheel brings CUDA's libraries, and NVIDIA's container toolkit brings the driver.
FROM runtime AS cuda
ENV NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
COPY --from=build-cuda /opt/drover /opt/drover

FROM runtime AS cpu
COPY --from=build-cpu /opt/drover /opt/drover
