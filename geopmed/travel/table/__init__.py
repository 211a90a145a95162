"""Travel costs from the user's own table."""
