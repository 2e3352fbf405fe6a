# The whole stack on one machine. Its keys guard nothing, so only loopback is published.
#   docker compose -f deploy/compose.yaml up --build --detach
name: thermotile

x-keys: &keys
  AWS_ACCESS_KEY_ID: thermotile
  AWS_SECRET_ACCESS_KEY: local-stack-only

x-thermotile: &thermotile
  image: thermotile:dev
  pull_policy: never
  read_only: true
  volumes: [/tmp]
  cap_drop: [ALL]
  environment:
    <<: *keys
    AWS_ENDPOINT_URL: http://store:8333
    AWS_DEFAULT_REGION: us-east-1
    AWS_EC2_METADATA_DISABLED: "true"
    PGHOST: database
    PGPORT: "5432"
    PGDATABASE: postgres
    PGUSER: thermotile
    PGPASSWORD: local-stack-only

services:
  store:
    image: chrislusf/seaweedfs:4.48
    command: server -dir=/data -s3 -master.telemetry=false -master.volumeSizeLimitMB=1024 -volume.max=0
    environment: *keys
    volumes: [store:/data]
    ports: ["127.0.0.1:8333:8333"]

  database:
    image: postgis/postgis:15-3.4
    environment:
      POSTGRES_DB: postgres
      POSTGRES_USER: thermotile
      POSTGRES_PASSWORD: local-stack-only
    volumes: [database:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=thermotile]
      interval: 3s
      retries: 40

  migrate:
    <<: *thermotile
    command: pypgstac migrate
    depends_on: { database: { condition: service_healthy } }

  api:
    <<: *thermotile
    command: uvicorn --factory stac_fastapi.pgstac.app:create_app --host 0.0.0.0 --port 8080
    depends_on: { migrate: { condition: service_completed_successfully } }
    ports: ["127.0.0.1:8080:8080"]

  scheduler:
    <<: *thermotile
    # Only this service builds the image. Several builds of one name would race.
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: dask scheduler --no-dashboard

  worker:
    <<: *thermotile
    command: dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit 2GiB --no-dashboard
    depends_on: [scheduler, store]
    deploy: { replicas: 2, resources: { limits: { memory: 2G } } }

  # docker compose -f deploy/compose.yaml run job thermotile run ...
  job:
    <<: *thermotile
    profiles: [job]
    depends_on: [worker, api]

volumes:
  store:
  database:
