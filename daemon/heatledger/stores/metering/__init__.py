"""A store's meters: each one, their ports, and their comparison."""
