"""Readings from recorded files."""
