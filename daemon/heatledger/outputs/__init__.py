"""The spool, and the outputs that drain it."""
