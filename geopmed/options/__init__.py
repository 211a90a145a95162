"""The edge: flat keywords in, a small value for each stage out."""
