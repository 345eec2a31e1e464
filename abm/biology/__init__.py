"""A scenario as the arrays that the engines and the solvers both read."""
