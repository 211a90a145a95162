"""What a plan is to be best at. A question has one objective."""
