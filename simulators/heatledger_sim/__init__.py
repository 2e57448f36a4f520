"""Simulated plants. They share no code with the daemon, whose independent truth they are."""
