"""Reconstruction, and the other steps of its operators. Each method has the file of its name."""
