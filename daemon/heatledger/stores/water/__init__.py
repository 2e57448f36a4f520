"""Caverns, pits and tanks."""
