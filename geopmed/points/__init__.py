"""Demand, candidates and existing sites: reading, sampling, and joining them to the streets."""
