"""Running SciPy's and scikit-image's own names on gpumorph."""
