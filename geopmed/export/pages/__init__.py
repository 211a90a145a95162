"""Documents to print: a plan's report, and a comparison of plans."""
