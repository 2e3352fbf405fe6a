# One image for the scheduler, the workers, the job and the API. Build it in the project's root:
#   docker build -f deploy/Dockerfile -t thermotile .
ARG BASE=debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libgfortran5 python3-venv \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/thermotile/bin:/usr/sbin:/usr/bin:/sbin:/bin
COPY . /tmp/source
RUN python3 -m venv /opt/thermotile \
    && pip install --no-cache-dir -c /tmp/source/requirements.txt '/tmp/source[s3,http,pgstac,api,sixs]' \
    && rm -r /tmp/source

# Compile the main job's kernels now, so that no worker has to.
RUN NUMBA_CACHE_DIR=/opt/kernels thermotile demo --out /tmp/demo --workers 0 \
    && chmod -R a+rX /opt/kernels \
    && rm -r /tmp/demo \
    && useradd --uid 10001 --no-create-home --home-dir /nonexistent thermotile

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
