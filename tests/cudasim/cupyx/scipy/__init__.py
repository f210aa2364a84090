"""Only `ndimage` has a stand-in."""
