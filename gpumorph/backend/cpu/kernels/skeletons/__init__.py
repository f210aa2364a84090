"""Thinning, in the plane and in a volume."""
