"""Readings from instruments and recorded files. Internal to heatledger."""
