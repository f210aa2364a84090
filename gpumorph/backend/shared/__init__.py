"""What the backends of one family have in common."""
