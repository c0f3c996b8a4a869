"""The options of linprog, milp and Program.solve."""

from collections.abc import Mapping
from typing import Any

from talweg._arguments import as_count, as_number
from talweg._errors import OptimizeWarning, warn

Settings = dict[str, Any]

# SciPy's name of an option, and ours. All take a number that is not negative.
_COUNTS = {"maxiter": "iterations", "node_limit": "nodes", "mip_max_nodes": "nodes"}
_AMOUNTS = {"time_limit": "seconds", "maxtime": "seconds", "mip_rel_gap": "relative_gap"}
_TOLERANCES = {
    "primal_feasibility_tolerance": ["primal_tolerance"],
    "dual_feasibility_tolerance": ["dual_tolerance"],
    "tol": ["primal_tolerance", "dual_tolerance"],
    "ipm_optimality_tolerance": ["interior_tolerance"],
}
_SWITCHES = ("disp", "presolve", "ranges")
_EDGE_WEIGHTS = {"steepest-devex": -1, "dantzig": 0, "devex": 1, "steepest": 2}


def read_options(
    options: Mapping[str, Any] | None,
    *,
    ignored: frozenset[str] = frozenset(),
    category: type[Warning] = OptimizeWarning,
) -> Settings:
    """Settings by the names that the core uses. Those only for HiGHS are under "highs".

    As in SciPy, a value out of range gets a warning, and the default.
    """
    settings: Settings = {}
    if options is None:
        return settings
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    unknown = {}
    for name, value in options.items():
        if value is None or name in ignored:
            continue
        if name in _COUNTS or name in _AMOUNTS or name in _TOLERANCES:
            number = as_number(value, name)
            if number < 0 or (name in _TOLERANCES and not 0 < number < 1):
                warn(f"Option {name} cannot be {value}; the default is used")
            elif name in _COUNTS:
                settings[_COUNTS[name]] = as_count(number, name)
            else:
                settings.update(dict.fromkeys(_TOLERANCES.get(name) or [_AMOUNTS[name]], number))
        elif name in _SWITCHES:
            if value in (True, False):
                settings[name] = bool(value)
            else:
                warn(f"Option {name} must be True or False, not {value!r}; the default is used")
        elif name == "simplex_dual_edge_weight_strategy":
            if value in _EDGE_WEIGHTS:
                settings.setdefault("highs", {})[name] = _EDGE_WEIGHTS[value]
            else:
                warn(
                    f"Option {name} must be one of {', '.join(_EDGE_WEIGHTS)}; the default is used"
                )
        else:
            unknown[name] = value
    if unknown:
        warn(
            f"Unrecognized options detected: {unknown}. These will be passed to HiGHS verbatim, "
            "if it runs.",
            category,
        )
        settings.setdefault("highs", {}).update(unknown)
    return settings
