"""The Lagrangian engine: the volume algorithm, the loop over a core, branching and bisection."""
