"""The interval and status of a loss that takes the meters at their word.

Latent stores, air stores and borehole fields without probes have no estimator. Their interval
propagates the stated errors of the meters and of the energy, each as a 95 % limit.
"""
