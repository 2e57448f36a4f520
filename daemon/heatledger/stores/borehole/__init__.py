"""Borehole fields."""
