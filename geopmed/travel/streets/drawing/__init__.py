"""The parts of a result that need the streets."""
