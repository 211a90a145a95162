"""Travel across country, over a raster of friction."""
