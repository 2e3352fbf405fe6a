# Stand-ins for the public images, for a machine that reaches no image registry.
ARG BASE

FROM scratch AS pause
COPY busybox /
ENTRYPOINT ["/busybox", "sleep", "infinity"]

FROM ${BASE} AS store
COPY weed /usr/bin/
WORKDIR /data
ENTRYPOINT ["weed"]

FROM ${BASE} AS database
RUN apt-get update \
    && apt-get install -y --no-install-recommends postgresql-15-postgis-3 \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb \
    && install -d -o postgres -m 700 /var/lib/postgresql/data
COPY start_database.sh /usr/bin/
ENV PATH=/usr/lib/postgresql/15/bin:/usr/bin:/bin PGDATA=/var/lib/postgresql/data
USER postgres
ENTRYPOINT ["start_database.sh"]
