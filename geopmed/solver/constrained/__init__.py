"""One search for every question with rules: capacities, budgets, closures, spacing, backup and competitors."""
