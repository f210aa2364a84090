"""The public operators. Each checks its arguments and names a recipe; none names a backend."""
