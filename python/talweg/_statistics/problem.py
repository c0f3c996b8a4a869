"""What least squares and maximum likelihood share: solving again, and judging the answer."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from talweg._errors import warn
from talweg._functions.prepare import Prepared
from talweg._results.result import OptimizeResult
from talweg._statistics.covariance import Inverse
from talweg._statistics.parameters import Parameters, labels
from talweg._statistics.rounding import or_nan
from talweg._statistics.runaway import Runaway
from talweg._statistics.scales import Scales
from talweg._types import Box, FloatArray

_COPIED = ("success", "message", "method", "execution", "fallback", "derivatives", "nit", "nfev")
_NO_ERRORS = (
    "There are no standard errors, because the likelihood is not smooth and curved downward at the "
    "estimate. Use profile intervals or the bootstrap."
)


class Problem(ABC):
    """Points are on the solver's scale. The deviance is the sum of squares, or -2 loglik."""

    parameters: Parameters
    scales: Scales
    constraints: Any

    @abstractmethod
    def deviance(self, x: FloatArray) -> float: ...

    @abstractmethod
    def solve(self, start: FloatArray, box: Box, **display: bool) -> OptimizeResult:
        """The result has `deviance` among its fields."""

    @cached_property
    def box(self) -> Box:
        """Open limits have become infinite here."""
        lower, upper = self.parameters.lower, self.parameters.upper
        if not np.isfinite(self.scales).any():
            return lower, upper
        return (
            self.scales.to_solver(np.maximum(lower, self.scales.low)),
            self.scales.to_solver(np.minimum(upper, self.scales.high)),
        )

    def deviance_within_bounds(self, x: FloatArray) -> float:
        """NaN outside them, and where the model fails."""
        lower, upper = self.box
        return or_nan(self.deviance, x) if ((lower <= x) & (x <= upper)).all() else np.nan

    def held(self, x: FloatArray) -> Any:
        """Which parameters are fixed or on a bound."""
        lower, upper = self.box
        slack = 1e-12 * np.abs(x)
        return (x - lower <= slack) | (upper - x <= slack)


def conclusions(
    problem: Problem, result: OptimizeResult, inverse: Inverse, runaway: Runaway | None
) -> dict[str, Any]:
    """The fields of a Fit that say how the solve ended and what is amiss with its parameters."""
    parameters, scales = problem.parameters, problem.scales
    names = np.array(labels(parameters.layout), dtype=object)
    fixed = parameters.lower == parameters.upper
    at_bound = problem.held(result.x) & ~fixed
    signs = np.zeros(names.size) if runaway is None else runaway.signs
    limits = np.where(signs > 0, scales.high, scales.low)
    fields: dict[str, Any] = {name: result.get(name) for name in _COPIED}
    fields.update(
        x=np.where(fixed, parameters.start, scales.to_own(result.x)),
        reason=str(result.reason),
        history=result.get("history"),
        multipliers=result.get("multipliers"),
        rank=inverse.rank + (0 if runaway is None else len(runaway.normals)),
        fixed=tuple(names[fixed]),
        at_bound=tuple(names[at_bound]),
        constrained=tuple(names[inverse.held & ~fixed & ~at_bound & (signs == 0)]),
        undetermined=tuple(names[inverse.undetermined & (signs == 0)]),
        runaway={names[i]: float(limits[i]) for i in np.flatnonzero(signs)},
        _layout=parameters.layout,
        _bounds=(parameters.lower, parameters.upper),
        _limits=tuple(scales),
        _constants=parameters.constants,
        _flat=inverse.flat,
    )
    if runaway is not None:
        fields.update(success=False, reason="not_attained", message=_runs_off(fields["runaway"]))
    if not fields["success"]:
        warn(f"The fit did not succeed. {fields['message']}")
    elif fields["undetermined"]:
        warn(f"The data cannot determine {', '.join(fields['undetermined'])}")
    elif np.isnan(inverse.matrix).any():
        fields["message"] += " " + _NO_ERRORS
        warn(_NO_ERRORS)
    return fields


def _runs_off(limits: dict[str, float]) -> str:
    moves = " and ".join(f"{name} runs to {limit:g}" for name, limit in limits.items())
    advice = "Fix or bound them, or simplify the model; in a logit, this means separated data."
    if np.isfinite(list(limits.values())).all():
        advice = "If the likelihood is finite at that limit, allow it by giving it as a bound."
    return (
        f"The maximum of the likelihood is not attained: it is only approached as {moves}. "
        f"Those estimates are merely where the solver stopped. {advice}"
    )


def as_constraints(constraints: Any) -> tuple[Any, ...]:
    if constraints is None or (isinstance(constraints, tuple | list) and not constraints):
        return ()
    from talweg._constrained.parts import as_list

    return tuple(as_list(constraints))


def sharpened(prepared: Prepared[Any], x: FloatArray) -> Any:
    """The function, with its difference quotients, if it uses any, at their most accurate."""
    if hasattr(prepared.core, "refine"):
        prepared.core.refine(x)
    return prepared.core
