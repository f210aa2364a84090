"""Rank filters."""
