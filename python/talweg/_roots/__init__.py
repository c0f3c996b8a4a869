"""Roots of equations."""
