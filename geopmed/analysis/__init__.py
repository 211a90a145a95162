"""Analyses of a chosen plan that need the solver's costs: its margins, and the stress test."""
