#!/usr/bin/env bash
# Start PostgreSQL with the settings that the public image takes.
set -euo pipefail
if [[ ! -f $PGDATA/PG_VERSION ]]; then
  initdb --username "$POSTGRES_USER" --pwfile <(echo "$POSTGRES_PASSWORD") --encoding UTF8 --no-sync
  echo "host all all all scram-sha-256" >>"$PGDATA/pg_hba.conf"
  name=${POSTGRES_DB:-$POSTGRES_USER}
  [[ $name == postgres ]] || echo "CREATE DATABASE \"$name\"" | postgres --single postgres
fi
exec postgres --listen_addresses='*'
