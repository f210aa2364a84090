"""Erosion and dilation. Each method has the file of its name."""
