# Built from the repository's root; compose.yaml does that.
FROM python:3.11-slim

WORKDIR /source
COPY pyproject.toml README.md requirements.lock ./
COPY dbt_like_sql dbt_like_sql
COPY index_pipeline index_pipeline
RUN pip install --no-cache-dir --constraint requirements.lock ".[celery]"

RUN useradd --create-home pipeline && install -d -o pipeline /store /dagster
COPY deploy/dagster.yaml /dagster/dagster.yaml
USER pipeline
WORKDIR /dagster
ENV DAGSTER_HOME=/dagster INDEX_PIPELINE_DATA=/data INDEX_PIPELINE_STORE=/store
