# Copied into Dagster's home by `index-pipeline ui`, unless that has one. No paths, so it can move.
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
# Ends a run whose own process is gone, which would otherwise keep its place in the queue.
run_monitoring:
  enabled: true
  start_timeout_seconds: 7200  # planning a backfill of decades takes many minutes
  max_runtime_seconds: 21600
# Keeps long backfills small and quick; the module says how.
instance_class:
  module: index_pipeline.orchestration.planning
  class: Instance
