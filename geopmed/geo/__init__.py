"""Areas and projections, which every source of travel needs."""
