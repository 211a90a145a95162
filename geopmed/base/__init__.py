"""What every stage may use: array types, compiled kernels, progress, limits and checks of values."""
