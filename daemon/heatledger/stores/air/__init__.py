"""Compressed air."""
