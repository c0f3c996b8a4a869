"""Minimization under constraints, and quadratic programs."""
