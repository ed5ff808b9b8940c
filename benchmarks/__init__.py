"""Speed, side by side with the peers: `make benchmarks`. See docs/performance.md."""
