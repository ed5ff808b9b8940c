"""Questions about an index: explain, reconcile and simulate. Nothing here publishes."""
