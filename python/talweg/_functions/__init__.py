"""From the user's callable to a function that the C++ solvers can evaluate."""
