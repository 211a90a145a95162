"""Where travel costs come from: one interface, its registry, and a folder for each source."""
