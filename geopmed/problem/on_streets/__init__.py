"""A study whose costs are routes along streets."""
