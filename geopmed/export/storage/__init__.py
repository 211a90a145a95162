"""Writing a result's files safely, and reading them back."""
