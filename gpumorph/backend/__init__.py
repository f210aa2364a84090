"""The backends: `reference` defines the results, and the others reproduce them faster."""
