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
