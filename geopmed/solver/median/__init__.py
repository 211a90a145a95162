"""The p-median: the reciprocal forest, swaps, a Lagrangian bound, then exact search."""
