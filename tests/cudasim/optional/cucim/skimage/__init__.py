"""The stand-ins are in the subpackages."""
