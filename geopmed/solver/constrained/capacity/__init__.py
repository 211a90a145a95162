"""Sites that can take only so much: their part of the bound, and the heuristics that fill them."""
