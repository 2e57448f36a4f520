"""The state folder: the engine's state, and records until every output has them."""
