# One image for the scheduler, the workers, the job and the API. Build it in the project's root:
#   docker build -f deploy/Dockerfile -t thermotile:dev .
ARG BASE=debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libgfortran5 python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home --home-dir /nonexistent thermotile \
    && python3 -m venv /opt/thermotile
ENV PATH=/opt/thermotile/bin:/usr/sbin:/usr/bin:/sbin:/bin

# The dependencies have a layer of their own, which a change of our code does not rebuild.
ARG EXTRAS=s3,azure,gcs,planetary-computer,http,pgstac,api,sixs
WORKDIR /usr/src/thermotile
COPY pyproject.toml requirements.txt ./
RUN pip install --no-cache-dir uv \
    && uv pip install --no-cache --compile-bytecode --python /opt/thermotile/bin/python \
        -c requirements.txt -r pyproject.toml --extra "$EXTRAS" \
    && pip uninstall --yes uv

# The demo compiles the main job's kernels now, so that no worker has to.
COPY . .
RUN pip install --no-cache-dir --no-deps . \
    && NUMBA_CACHE_DIR=/opt/kernels thermotile demo --out /tmp/demo --workers 0 \
    && chmod -R a+rX /opt/kernels \
    && rm -r /tmp/demo

ENV THERMOTILE_KERNELS=/opt/kernels \
    DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False \
    MPLCONFIGDIR=/tmp/matplotlib \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    MALLOC_MMAP_THRESHOLD_=33554432 \
    MALLOC_TRIM_THRESHOLD_=268435456
USER 10001:10001
WORKDIR /tmp
CMD ["thermotile", "--help"]
