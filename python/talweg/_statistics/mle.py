"""Estimates parameters by maximum likelihood."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from talweg._arguments import as_arguments, as_count, as_start, check_callable, choose
from talweg._statistics.calling import adapt
from talweg._statistics.curve import name_of
from talweg._statistics.fitted import Fit, make_fit
from talweg._statistics.likelihood import Likelihood, LocalLikelihood, Settings
from talweg._statistics.observations import dask_members
from talweg._statistics.parameters import (
    Parameters,
    as_mapping,
    as_names,
    declare,
    in_order,
    labels,
    limits_of,
    locate,
    read_signature,
)
from talweg._statistics.problem import as_constraints
from talweg._statistics.scales import Scales
from talweg._types import CompileMode


def mle(
    loglik: Callable[..., Any],
    start: Any,
    args: Any = (),
    *,
    names: Any = None,
    positive: Any = None,
    within: Mapping[str, tuple[float | None, float | None]] | None = None,
    fixed: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    errors: str = "hessian",
    nobs: int | None = None,
    method: str | None = None,
    options: dict[str, Any] | None = None,
    compile: CompileMode = "auto",
    history: bool = False,
    progress: bool = False,
) -> Fit:
    """Maximize `loglik(p, *args)`, which returns a sum or one term per observation.

    start, names
        Numbers or vectors by name; or a vector, whose entries are called `names` or p0, p1, ...
        `p` is the vector of all of them, and also answers to `p["name"]` and `p.name`. A function
        whose arguments have those names, as in `loglik(mu, sigma)`, gets them one by one.
    positive, within
        Names that must stay above zero, and open intervals by name. Such parameters are solved on
        the log or logit scale, and reported on their own.
    fixed, bounds, constraints
        As for `fit`. Unlike an open interval's ends, a bound may be reached.
    errors
        "hessian", or "sandwich" for errors that survive a wrong likelihood. With one term per
        observation, `Fit.sandwich_stderr` is there in either case.
    nobs
        The number of observations, which BIC needs when `loglik` returns a sum.
    method, options
        As for `minimize`.

    Dask arrays in `args` are split along their first axis, and the partitions' log-likelihoods are
    added up.

    >>> import numpy as np, talweg
    >>> waits = np.array([0.5, 1.5, 2.0, 4.0])
    >>> found = talweg.mle(lambda p: np.log(p[0]) - p[0] * waits, {"rate": 1}, positive="rate")
    >>> round(found.params["rate"], 6), round(found.stderr["rate"], 6)
    (0.5, 0.25)
    """
    check_callable(loglik, "loglik")
    errors = choose(errors, "errors", ("hessian", "sandwich"))
    nobs = None if nobs is None else as_count(nobs, "nobs", least=1)
    args, signature = as_arguments(args), read_signature(loglik, 0)
    values = as_mapping(start)
    if values is None:
        size = as_start(start, "start").size
        required = [name for name in signature.positional if name not in signature.defaults]
        if not required and all(
            type(value) in (int, float) for value in signature.defaults.values()
        ):
            required = signature.positional  # As in R: loglik(mu=0, sigma=1).
        given = as_names(names)
        if not given and size > 1 and len(required) == size + len(args):
            given = required[:size]
        if len(set(given)) < len(given):
            raise ValueError("names must not hold a name twice")
        values = in_order(given or [f"p{i}" for i in range(size)], start, fixed)
    elif names is not None:
        raise ValueError("start already gives the names, so names must be left out")
    if isinstance(fixed, Mapping):
        taken = (*signature.positional, *signature.keyword_only)
        values = {**values, **{name: fixed[name] for name in fixed if name in taken[1:]}}
    parameters = declare(values, fixed, bounds)
    scales = _open_limits(parameters, positive, within)
    settings = Settings(compile, method, options, as_constraints(constraints))
    if settings.constraints:
        # Constraints are written on the parameters' own scales, so these are solved there.
        lower = np.maximum(parameters.lower, np.nextafter(scales.low, scales.high))
        upper = np.minimum(parameters.upper, np.nextafter(scales.high, scales.low))
        parameters = parameters._replace(
            lower=np.where(np.isfinite(scales.low), lower, parameters.lower),
            upper=np.where(np.isfinite(scales.high), upper, parameters.upper),
        )
        scales = Scales.plain(parameters.start.size)
    kind: Callable[..., Likelihood] = LocalLikelihood
    trial_args = args
    if dask_members(args):
        from talweg._statistics.partitions import PartitionedLikelihood, partitioned_arguments

        kind, (args, trial_args) = PartitionedLikelihood, partitioned_arguments(args)
    adapted = adapt(loglik, signature, parameters, trial_args)
    problem = kind(args, adapted, parameters, scales, settings)
    fields = problem.estimate(errors, nobs, history=history, progress=progress)
    return make_fit({**fields, "model": f"{name_of(loglik)}({', '.join(parameters.layout)})"})


def _open_limits(parameters: Parameters, positive: Any, within: Any) -> Scales:
    layout, start = parameters.layout, parameters.start
    if not isinstance(within, Mapping | None):
        raise TypeError("within must be a dict that gives (low, high) by name")
    low, high = limits_of(layout, within or {}, "within")
    for name in as_names(positive):
        place = locate(layout, name, "positive")
        low[place] = np.maximum(low[place], 0.0)
    fixed = parameters.lower == parameters.upper
    low[fixed], high[fixed] = -np.inf, np.inf
    for i in np.flatnonzero((start <= low) | (start >= high)):
        raise ValueError(
            f"{labels(layout)[i]} starts at {start[i]:g}, but must lie strictly between "
            f"{low[i]:g} and {high[i]:g}"
        )
    return Scales(low, high)
