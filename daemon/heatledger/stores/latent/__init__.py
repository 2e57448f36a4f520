"""Stores of a material that melts."""
