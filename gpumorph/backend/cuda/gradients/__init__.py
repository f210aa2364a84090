"""Finding the pixel that decides each result, to which its gradient goes."""
