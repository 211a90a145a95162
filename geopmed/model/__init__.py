"""Objectives, rules, and the one path from a study and a question to a choice of sites."""
