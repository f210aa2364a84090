"""Distance transforms, and morphology by a radius."""
