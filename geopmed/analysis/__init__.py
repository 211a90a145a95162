"""What takes the solver again once a plan is chosen: its margins, and the stress test."""
