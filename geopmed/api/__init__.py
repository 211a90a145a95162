"""What geopmed exports, and the wiring of the stages."""
