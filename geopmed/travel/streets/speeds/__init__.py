"""What each metre of street costs."""
