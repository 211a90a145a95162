"""Every source of streets as one array-backed network, and positions on it."""
