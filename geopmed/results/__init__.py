"""What a choice of sites means: trips, figures and layers."""
