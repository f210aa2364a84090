"""Laying a filter out for the GPU's kernels, and counting the work that they will do."""
