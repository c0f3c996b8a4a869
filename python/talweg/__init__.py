"""Numerical optimization with SciPy's interface, native speed and a verdict to trust.

>>> import talweg
>>> result = talweg.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] + 2) ** 2, [0, 0])
>>> result.x.round(6).tolist(), result.execution
([1.0, -2.0], 'compiled')
"""

import importlib as _importlib

from talweg import _core as _core

__version__ = "0.1.0"

# Each area is imported on first use, which keeps `import talweg` quick.
# __init__.pyi lists the same names for type checkers.
_EXPORTS = {
    "_batch.compare": ["compare"],
    "_batch.fit_many": ["fit_many"],
    "_batch.multistart": ["multistart"],
    "_bounds": ["Bounds"],
    "_constrained.constraints": ["LinearConstraint", "NonlinearConstraint"],
    "_constrained.quadprog": ["quadprog"],
    "_derivatives.checks": ["approx_fprime", "check_grad"],
    "_derivatives.dual": ["Dual"],
    "_derivatives.toolkit": ["derivative", "gradient", "hessian", "jacobian"],
    "_errors": ["OptimizeWarning", "TraceError"],
    "_functions.kernel": ["Kernel", "compile"],
    "_least_squares.curve_fit": ["curve_fit"],
    "_least_squares.linear": ["lsq_linear", "lstsq", "nnls"],
    "_least_squares.nonlinear": ["least_squares"],
    "_linear_programs.linprog": ["linprog"],
    "_linear_programs.milp": ["milp"],
    "_linear_programs.program": ["Program", "read_mps"],
    "_linear_programs.tableau": ["Tableau"],
    "_minimize.classify": ["classify"],
    "_minimize.line_search": ["line_search"],
    "_minimize.minimize": ["maximize", "minimize"],
    "_minimize.scalar": ["minimize_scalar"],
    "_minimize.sgd": ["sgd"],
    "_results.result": ["OptimizeResult"],
    "_roots.scalar": ["bisect", "brentq", "newton", "root_scalar"],
    "_roots.systems": ["fsolve", "root"],
    "_runtime": ["build_info", "set_num_threads"],
    "_statistics.fit": ["fit"],
    "_statistics.fitted": ["Fit"],
    "_statistics.mle": ["mle"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name == "plot":
        return _importlib.import_module("talweg.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'talweg' has no attribute {name!r}")
    member = globals()[name] = getattr(_importlib.import_module(f"talweg.{_HOMES[name]}"), name)
    return member


def __dir__() -> list[str]:
    return [*__all__, "plot"]
