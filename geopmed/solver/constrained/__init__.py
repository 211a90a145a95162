"""Side-constrained problems: any objective, under rules on which sites may open together."""
