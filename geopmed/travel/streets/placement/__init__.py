"""Putting demand and sites on the streets."""
