"""When an amount is in doubt. `import`, `fetch` and the checks of a run all ask here."""
