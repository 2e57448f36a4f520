"""Heat loss: the self-calibrating estimator, and what is published beside it."""
