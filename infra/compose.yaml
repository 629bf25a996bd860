# Only the Prefect UI and the S3 store are published, and only on loopback. See docs/operating.md.
name: contrail

x-contrail: &contrail
  build: {context: .., dockerfile: infra/Dockerfile}
  restart: unless-stopped
  init: true

x-s3-access: &s3-access
  AWS_ENDPOINT_URL: http://s3:7070
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?set it in infra/.env}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set it in infra/.env}

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in infra/.env}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 20

  prefect:
    <<: *contrail
    command: uvicorn --factory flows.server:make_app --host 0.0.0.0 --port 4200 --log-level warning
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?set it in infra/.env}@postgres:5432/prefect
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?set it in infra/.env}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: ui
      # Prefect's default forgets the leases at a restart, but not the slots that they hold.
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health').raise_for_status()"]
      interval: 5s
      retries: 60

  worker:
    <<: *contrail
    command: >-
      sh -c "prefect work-pool create contrail --type process --overwrite
      && prefect --no-prompt deploy --all --prefect-file deployments/prefect.yaml
      && exec python -m flows.schedule contrail"
    environment:
      <<: *s3-access
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?set it in infra/.env}
      CONTRAIL_COMPUTE__SCHEDULER_ADDRESS: tcp://dask-scheduler:8786
      # AWS_ENDPOINT_URL names our own S3, so NOAA's buckets need their address.
      CONTRAIL_PROVIDERS__S3_ENDPOINT_URL: https://s3.us-east-1.amazonaws.com
      CDSAPI_KEY: ${CDSAPI_KEY:-}
      EUMETSAT_CONSUMER_KEY: ${EUMETSAT_CONSUMER_KEY:-}
      EUMETSAT_CONSUMER_SECRET: ${EUMETSAT_CONSUMER_SECRET:-}
      OPENSKY_USERNAME: ${OPENSKY_USERNAME:-}
      OPENSKY_PASSWORD: ${OPENSKY_PASSWORD:-}
    volumes: [cache:/home/contrail/.cache]
    depends_on:
      prefect: {condition: service_healthy}
      dask-worker: {condition: service_started}
      s3: {condition: service_started}

  dask-scheduler:
    <<: *contrail
    command: dask scheduler --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0

  dask-worker:
    <<: *contrail
    command: dask worker tcp://dask-scheduler:8786 --nworkers 2 --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0
    environment: *s3-access
    volumes: [scans:/home/contrail/.cache]
    depends_on: [dask-scheduler]

  s3:
    image: versity/versitygw:v1.8.0
    restart: unless-stopped
    command: --port :7070 posix /data
    environment:
      ROOT_ACCESS_KEY: ${S3_ACCESS_KEY:?set it in infra/.env}
      ROOT_SECRET_KEY: ${S3_SECRET_KEY:?set it in infra/.env}
    # Each folder under /data is a bucket.
    volumes: [contrails:/data/contrails]
    ports: ["127.0.0.1:7070:7070"]

volumes:
  postgres:
  cache:
  scans:
  contrails:
