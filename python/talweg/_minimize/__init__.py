"""Minimization."""
