"""Morphology that keeps labels apart."""
