# Dagster's settings for Celery workers: every process must see the same runs and events.
storage:
  postgres:
    postgres_url:
      env: DAGSTER_POSTGRES_URL  # postgresql+psycopg2://USER:PASSWORD@HOST/DATABASE
telemetry:
  enabled: false
nux:
  enabled: false
freshness:
  enabled: true
concurrency:
  runs:
    max_concurrent_runs: 5
retention:
  sensor:
    purge_after_days:
      skipped: 7
# Ends a run that hangs. The sensor `orphaned_runs` ends one whose process is gone.
run_monitoring:
  enabled: true
  start_timeout_seconds: 7200
  max_runtime_seconds: 21600
# Keeps long backfills quick, and launches a run again if its process was lost.
instance_class:
  module: index_pipeline.orchestration.planning
  class: Instance
