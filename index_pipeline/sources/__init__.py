"""Everything that writes into a data folder: `init`, the demo, `import` and `fetch`."""
