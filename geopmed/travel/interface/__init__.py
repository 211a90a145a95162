"""What the model and the sources of travel know of each other. It is arrays alone, with no geography."""
