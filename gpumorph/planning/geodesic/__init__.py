"""Geodesic steps and reconstruction."""
