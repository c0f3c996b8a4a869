"""The methods of `minimize`, and the options that each takes."""

import math
from collections.abc import Callable
from typing import Any

from talweg._arguments import as_count, as_floats, as_limit, as_number, choose, warn_unknown_options
from talweg._errors import warn
from talweg._minimize.sweeps import iterations_in

# In the order of LineSearch::Kind and InitialMatrix in the C++ headers.
LINE_SEARCHES = ("strong-wolfe", "wolfe", "armijo", "exact", "fixed", "adaptive", "curvature")
_INITIAL_MATRICES = ("auto", "identity", "scaled", "finite-difference")

_DESCENT = frozenset({"textbook", "gtol", "norm", "xtol", "xrtol", "ftol"})
_SEARCH = _DESCENT | {"line_search", "step", "c1", "c2", "maxls"}
_DENSE = _SEARCH | {"hess_inv0"}
_COEFFICIENTS = {"reflection", "expansion", "contraction", "shrink", "adaptive"}
_OPTIONS = {
    "auto": _DENSE | {"maxcor"},
    "gradient-descent": _SEARCH,
    "momentum": _SEARCH | {"momentum"},
    "CG": _SEARCH,
    "newton": _SEARCH,
    "modified-newton": _SEARCH,
    "Newton-CG": _SEARCH,
    "trust-exact": _DESCENT | {"initial_trust_radius", "max_trust_radius", "eta"},
    "BFGS": _DENSE,
    "DFP": _DENSE,
    "SR1": _DENSE,
    "L-BFGS-B": _SEARCH | {"maxcor"},
    "Nelder-Mead": _COEFFICIENTS | {"textbook", "initial_simplex", "xatol", "fatol", "vatol"},
}

# SciPy's methods that talweg lacks, with the nearest that it has.
_NEAREST = {
    "TNC": "L-BFGS-B",
    "dogleg": "trust-exact",
    "trust-ncg": "Newton-CG",
    "trust-krylov": "Newton-CG",
    "trust-constr": "auto",
}
# For these, the nearest depends on the problem.
DERIVATIVE_FREE = ("Powell", "COBYLA", "COBYQA")
_NAMES = [
    name for name in (*_OPTIONS, "SLSQP", "sqp", *DERIVATIVE_FREE, *_NEAREST) if name != "auto"
]
_BY_LOWER_CASE = {name.lower(): name for name in _NAMES} | {"sqp": "SLSQP"}

# Options that tune parts of SciPy's solvers that talweg's do not have.
_WITHOUT_EFFECT = frozenset({"workers", "iprint", "inexact", "subproblem_maxiter"})
# Options that every method takes, and that are dealt with in Python.
_COMMON = frozenset(
    {"maxiter", "maxfev", "maxfun", "maxtime", "disp", "return_all", "eps", "finite_diff_rel_step"}
)


def method_named(method: Any) -> str:
    """The spelling of a method that this module uses."""
    name = _BY_LOWER_CASE.get(method.lower()) if isinstance(method, str) else None
    if name is None:
        raise ValueError(f"Unknown solver {method!r}; choose method from {', '.join(_NAMES)}")
    return name


def nearest_method(name: str, options: dict[str, Any], bounded: bool) -> str:
    """The method to run for `name`. If it is another, warns, and keeps the options that fit it."""
    nearest = _NEAREST.get(name, name)
    if bounded and nearest in (
        "gradient-descent",
        "momentum",
        "CG",
        "SR1",
        "Newton-CG",
        "trust-exact",
    ):
        warn(f"Method {name} cannot handle bounds. Running L-BFGS-B, which can.", RuntimeWarning)
        nearest = "L-BFGS-B"
    elif nearest != name:
        shown = "the default method" if nearest == "auto" else nearest
        warn(f"talweg has no method {name}. Running {shown}, the nearest that it has.")
    else:
        return name
    given = dict(options)
    options.clear()
    for key, value in given.items():
        # TNC marks a tolerance as unset by making it negative.
        unset = name == "TNC" and key.endswith("tol") and value is not None and value < 0
        if (key in _OPTIONS[nearest] or key in _COMMON) and not unset:
            options[key] = value
    return nearest


def convert_limits(name: str, options: dict[str, Any], size: int, *, differenced: bool) -> None:
    """Restate the limits of one of SciPy's methods in single iterations and evaluations."""
    iterations, evaluations, _ = limits(options)
    if name == "Powell" and iterations is not None:
        options["maxiter"] = iterations_in(iterations, size)
    elif name == "COBYLA" and iterations is not None:
        # Its maxiter counts evaluations, and is raised to what its first model takes.
        options.update(maxiter=None, maxfev=max(iterations, size + 2))
    elif name == "TNC":
        # It has no maxiter, and its maxfun counts a value with its gradient as one evaluation.
        options["maxiter"] = None
        if evaluations is not None and differenced:
            options["maxfev"] = evaluations * (2 * size + 1)


def is_option(name: str) -> bool:
    return name in _CHECKS or name in _COMMON or name in _WITHOUT_EFFECT


def solver_settings(
    method: str, options: dict[str, Any], tol: Any, bounded: bool
) -> dict[str, Any]:
    """The checked options that the C++ solver takes. `tol` sets those that it does in SciPy."""
    known = _OPTIONS[method]
    settings = {
        name: _CHECKS[name](value, name)
        for name, value in options.items()
        if name in known and value is not None
    }
    warn_unknown_options(
        {name: None for name in options if name not in known | _COMMON | _WITHOUT_EFFECT}
    )
    if tol is not None:
        names: tuple[str, ...] = ("gtol",)
        if method == "Nelder-Mead":
            names = ("xatol", "fatol")
        elif method == "Newton-CG":
            names = ("xtol",)
        elif method == "L-BFGS-B" or (method == "auto" and bounded):
            names = ("gtol", "ftol")
        settings = dict.fromkeys(names, _tolerance(tol, "tol")) | settings
    if "xatol" in settings or "fatol" in settings:
        settings = {"xatol": 1e-4, "fatol": 1e-4} | settings
    if settings.get("xrtol") == 0:
        del settings["xrtol"]
    return settings


def limits(options: dict[str, Any]) -> tuple[int | None, int | None, float | None]:
    """The most iterations, evaluations and seconds."""
    name = "maxfev" if "maxfev" in options else "maxfun"
    iterations, evaluations, seconds = (options.get(key) for key in ("maxiter", name, "maxtime"))
    return (
        None if iterations is None else as_limit(iterations, "maxiter"),
        None if evaluations is None else as_limit(evaluations, name),
        None if seconds is None else as_number(seconds, "maxtime", least=0),
    )


def _tolerance(value: Any, name: str) -> float:
    return as_number(value, name, least=0)


def _between(low: float, high: float, *, closed: bool = False) -> Callable[[Any, str], float]:
    def check(value: Any, name: str) -> float:
        number = as_number(value, name)
        if not (low < number < high or (closed and number == low)):
            interval = f"{'[' if closed else '('}{low:g}, {high:g})"
            raise ValueError(f"{name} must lie in {interval}, not {number:g}")
        return number

    return check


def _count(value: Any, name: str) -> int:
    return min(as_count(value, name, least=1), 10**6)


def _flag(value: Any, name: str) -> bool:
    return bool(value)


def _matrix(value: Any, name: str) -> Any:
    matrix = as_floats(value, name)
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"{name} must be a matrix, but has shape {matrix.shape}")
    return matrix


def _initial_matrix(value: Any, name: str) -> Any:
    if isinstance(value, str):
        return _INITIAL_MATRICES.index(choose(value, name, _INITIAL_MATRICES))
    return _matrix(value, name)


def line_search_kind(value: Any, name: str) -> int:
    return LINE_SEARCHES.index(choose(value, name, LINE_SEARCHES))


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    **dict.fromkeys(("gtol", "xtol", "xrtol", "ftol", "xatol", "fatol", "vatol"), _tolerance),
    **dict.fromkeys(("step", "reflection", "initial_trust_radius"), _between(0, math.inf)),
    **dict.fromkeys(("contraction", "shrink"), _between(0, 1)),
    **dict.fromkeys(("norm", "c1", "c2"), as_number),
    **dict.fromkeys(("maxls", "maxcor"), _count),
    **dict.fromkeys(("textbook", "adaptive"), _flag),
    "max_trust_radius": lambda value, name: _between(0, math.inf)(min(value, 1e300), name),
    "expansion": _between(1, math.inf),
    "momentum": _between(0, 1, closed=True),
    "eta": _between(0, 0.25, closed=True),
    "line_search": line_search_kind,
    "hess_inv0": _initial_matrix,
    "initial_simplex": _matrix,
}
