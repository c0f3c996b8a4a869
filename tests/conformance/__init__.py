"""SciPy's own tests, run on talweg. `python -m conformance` starts them; pytest alone does not."""
