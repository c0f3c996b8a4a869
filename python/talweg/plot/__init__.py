"""Pictures of what a solver did. Needs Matplotlib: `pip install matplotlib`.

Every function draws on the Matplotlib axes `ax`, or on new ones, and returns them. Those that show
a solver's path take results made with `history=True`.
"""

from talweg.plot._fits import fit, profile, residuals
from talweg.plot._lines import difference_error, line_search, tangents
from talweg.plot._paths import contours, convergence, nelder_mead
from talweg.plot._programs import feasible_region

__all__ = [
    "contours",
    "convergence",
    "difference_error",
    "feasible_region",
    "fit",
    "line_search",
    "nelder_mead",
    "profile",
    "residuals",
    "tangents",
]
