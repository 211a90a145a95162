"""Spatial Lagrangian decomposition, which proves plans of many sites region by region."""
