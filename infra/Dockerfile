# One image for the Prefect server, its worker and Dask, so that all run the same versions.
# Build it from the repository's root: docker build -f infra/Dockerfile .
FROM python:3.11-slim

COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt '/source[opensky]' \
    && useradd --create-home contrail \
    && cp -r /source/deployments /home/contrail/ \
    && mkdir /home/contrail/.cache \
    && chown -R contrail /home/contrail \
    && rm -r /source

ENV DO_NOT_TRACK=1 \
    ORT_DISABLE_TELEMETRY=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false \
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT=false

USER contrail
WORKDIR /home/contrail
CMD ["contrail", "--help"]
