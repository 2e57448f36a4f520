"""Holds the description of a water store against its data.

`log` keeps the recent readings. Three checks then run in turn, and each needs the one before it to
pass: `ranges` for units and limits, `string` for the order of the probes, and `meters` for ports,
directions, scale and `timing`. A check returns None where the data cannot tell.
"""
