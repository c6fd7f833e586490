"""The solver, in Cython. It is compiled once for each problem, with the sizes as C constants."""
