"""Measuring labels."""
