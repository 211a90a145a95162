"""How each of the manual's pictures is drawn."""
