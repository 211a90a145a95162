"""Travel along streets."""
