"""Reconstruction, and what its operators need beside it."""
