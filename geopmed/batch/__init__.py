"""Many areas in one command, on this computer or a Dask cluster."""
