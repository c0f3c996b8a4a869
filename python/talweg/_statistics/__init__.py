"""Fitted models and their statistics."""
