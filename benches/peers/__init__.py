"""Other solvers, timed on the same costs and judged by the same referee."""
