"""Vehicles at posts, each of which is away with some chance: the most weight that is expected to be reached in time."""
