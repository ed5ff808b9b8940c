# The web server, the daemon and two Celery workers. See docs/dagster.md.
name: index-pipeline

x-pipeline: &pipeline
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  environment:
    DAGSTER_POSTGRES_URL: postgresql+psycopg2://dagster:${POSTGRES_PASSWORD:?choose one}@postgres/dagster
    INDEX_PIPELINE_BROKER: redis://redis:6379/0
    INDEX_PIPELINE_AUTOMATE: ${INDEX_PIPELINE_AUTOMATE:-0}
    INDEX_PIPELINE_WORKERS: 2
    INDEX_PIPELINE_WEBHOOK: ${INDEX_PIPELINE_WEBHOOK:-}
  volumes:
    - ${INDEX_PIPELINE_DATA:?the data folder, as an absolute path}:/data:ro
    - store:/store
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: dagster
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose one}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, dagster]
      interval: 5s
      retries: 12

  redis:
    image: redis:7
    restart: unless-stopped
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  # One server of the definitions, so that a reload in the UI reaches the daemon too.
  definitions:
    <<: *pipeline
    command: dagster code-server start --host 0.0.0.0 --port 4000 -m index_pipeline.definitions

  webserver:
    <<: *pipeline
    command: dagster-webserver --host 0.0.0.0 --port 3000 --grpc-host definitions --grpc-port 4000
    ports:
      - 127.0.0.1:3000:3000  # the UI has no login, so only this machine may reach it

  daemon:
    <<: *pipeline
    command: dagster-daemon run --grpc-host definitions --grpc-port 4000

  worker:
    <<: *pipeline
    command: celery -A index_pipeline.orchestration.celery_worker worker --concurrency 1
    deploy:
      replicas: 2

volumes:
  postgres:
  store:
