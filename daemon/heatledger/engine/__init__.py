"""Times and readings in, records out. No I/O and no clock."""
