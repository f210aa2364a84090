"""Connected components, and what is decided for each."""
