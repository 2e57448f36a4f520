"""Stores, their meters and their ledgers."""
