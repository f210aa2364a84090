"""Reconstruction, and what its operators need beside it. Each method has the file of its name."""
