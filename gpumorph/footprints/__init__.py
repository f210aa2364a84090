"""The Footprint value, the named shapes, and what else may stand for a footprint."""
