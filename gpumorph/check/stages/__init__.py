"""The stages of `check`. Each module has `stage(machine)`, and what its cases run."""
