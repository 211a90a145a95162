"""From a study to the solver's rows and columns, and back."""
