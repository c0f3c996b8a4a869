"""Derivatives on request: the toolkit, dual numbers and checks."""
