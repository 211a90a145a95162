"""The street network as arrays, positions on it, and the graph that searches run on."""
