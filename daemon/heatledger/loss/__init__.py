"""Heat loss: the self-calibrating estimator, and what is published beside it.

Nothing here knows the kind of store. A kind describes its boundary as an `Envelope`, and each step
as a `Calorimetry`.
"""
