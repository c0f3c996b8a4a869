"""Constraints in each form that SciPy accepts, checked and made ready for the solver."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from talweg._arguments import as_floats, check_callable
from talweg._core import VectorFunction
from talweg._errors import warn
from talweg._functions.call import Call
from talweg._functions.prepare import Prepared, prepare_vector_function
from talweg._sparse import is_sparse
from talweg._types import CompileMode, FloatArray

# A matrix or a function, and the lower and upper limits on its rows.
Part: TypeAlias = tuple[VectorFunction | FloatArray, float | FloatArray, float | FloatArray]

# The solver keeps a few dense matrices with a row per variable and per constraint.
_MAX_ENTRIES = 25_000_000


def as_list(constraints: Any) -> list[Any]:
    """From None, one constraint or several."""
    if constraints is None:
        return []
    if isinstance(constraints, Mapping) or hasattr(constraints, "lb"):
        return [constraints]
    try:
        return list(constraints)
    except TypeError:
        raise TypeError(
            "constraints must be a dictionary, a LinearConstraint, a NonlinearConstraint or a "
            f"sequence of those, not {type(constraints).__name__}"
        ) from None


def prepare_constraints(
    constraints: list[Any], objective: Call, x0: FloatArray, compile: CompileMode
) -> tuple[list[Part], list[Prepared[VectorFunction]]]:
    """Functions take their bounds and their difference settings from the objective."""
    parts: list[Part] = []
    functions = []
    rows = 0
    for index, constraint in enumerate(constraints):
        name = f"constraints[{index}]"
        if isinstance(constraint, Mapping):
            _check_size(x0.size, rows + 1)
            call, upper = _from_dictionary(constraint, index, objective)
            functions.append(prepare_vector_function(call, x0, compile))
            _refuse_comparison(call, x0)
            core = functions[-1].core
            rows += core.outputs
            parts.append((core, 0.0, upper))
        elif hasattr(constraint, "A"):
            matrix = _matrix(constraint.A, name, x0.size, rows)
            rows += len(matrix)
            parts.append((matrix, *_limits(constraint, name, len(matrix))))
        elif hasattr(constraint, "fun") and hasattr(constraint, "lb"):
            _check_size(x0.size, rows + 1)
            call = _from_object(constraint, name, objective)
            functions.append(prepare_vector_function(call, x0, compile))
            core = functions[-1].core
            rows += core.outputs
            parts.append((core, *_limits(constraint, name, core.outputs)))
        else:
            raise TypeError(
                "Constraints must be defined using a dictionary, a LinearConstraint or a "
                f"NonlinearConstraint, but {name} is a {type(constraint).__name__}"
            )
    if parts:
        _check_size(x0.size, rows)
    return parts, functions


def slack_and_jacobian(part: Part, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each row's distance from its nearer limit, negative if it is violated, and its gradient."""
    rows, lower, upper = part
    values, jacobian = (
        (rows @ x, rows) if isinstance(rows, np.ndarray) else rows.values_and_jacobian(x)
    )
    return np.minimum(values - lower, upper - values), jacobian


def _check_size(variables: int, rows: int) -> None:
    if variables * (variables + rows) > _MAX_ENTRIES:
        raise ValueError(
            f"{variables} variables with {rows} or more rows of constraints are too many for SQP, "
            f"which is dense: variables * (variables + rows) may be at most {_MAX_ENTRIES:,}. "
            "quadprog and linprog take large sparse problems."
        )


def _from_dictionary(given: Mapping[str, Any], index: int, objective: Call) -> tuple[Call, float]:
    if "type" not in given:
        raise KeyError(f"Constraint {index} has no type defined.")
    kind = given["type"]
    if not isinstance(kind, str):
        raise TypeError(
            f"Constraint's type must be a string, but constraints[{index}] has {kind!r}"
        )
    if kind.lower() not in ("eq", "ineq"):
        raise ValueError(
            f"Unknown constraint type {kind!r}; constraints[{index}] needs 'eq' or 'ineq'"
        )
    if "fun" not in given:
        raise ValueError(f"Constraint {index} has no function defined.")
    jac, jac_name = given.get("jac"), f"constraints[{index}]['jac']"
    if jac is None:
        jac = objective.jac if isinstance(objective.jac, str) else None
    elif not isinstance(jac, str):
        check_callable(jac, jac_name)
    args = given.get("args", ())
    call = Call(
        given["fun"],
        # SciPy unpacks any iterable here, unlike the objective's arguments.
        tuple(args) if hasattr(args, "__iter__") else (args,),
        jac,
        bounds=objective.bounds,
        absolute_step=objective.absolute_step,
        relative_step=objective.relative_step,
        name=f"constraints[{index}]['fun']",
        jac_name=jac_name,
    )
    return call, 0.0 if kind.lower() == "eq" else math.inf


def _refuse_comparison(call: Call, x0: FloatArray) -> None:
    """False counts as 0, which satisfies an equation and an inequality alike."""
    with np.errstate(all="ignore"):
        result = call.fun(x0.copy(), *call.args)
    for entry in result if isinstance(result, list | tuple) else [result]:
        if isinstance(entry, bool) or getattr(entry, "dtype", None) == np.bool_:
            raise TypeError(
                f"{call.name} returned True or False, but must return a number: for a >= b or "
                "a == b, return a - b"
            )


def _from_object(given: Any, name: str, objective: Call) -> Call:
    step = given.finite_diff_rel_step
    return Call(
        given.fun,
        jac=given.jac,
        hess=given.hess if callable(given.hess) else None,
        bounds=objective.bounds,
        absolute_step=objective.absolute_step if step is None else None,
        relative_step=objective.relative_step if step is None else step,
        name=f"{name}.fun",
        jac_name=f"{name}.jac",
    )


def _matrix(A: Any, name: str, columns: int, rows_so_far: int) -> FloatArray:
    shape = A.shape if hasattr(A, "shape") else np.shape(A)
    if len(shape) != 2 or shape[1] != columns:
        raise ValueError(
            f"{name}.A must have one column for each of the {columns} variables, but has shape "
            f"{shape}"
        )
    _check_size(columns, rows_so_far + shape[0])
    return as_floats(A.toarray() if is_sparse(A) else A, f"{name}.A")


def _limits(constraint: Any, name: str, rows: int) -> tuple[FloatArray, FloatArray]:
    limits = np.empty((2, rows))
    for row, side in enumerate(("lb", "ub")):
        given = as_floats(getattr(constraint, side), f"{name}.{side}", finite=False)
        if given.size not in (1, rows):
            raise ValueError(
                f"{name}.{side} has {given.size} entries, but the constraint has {rows} outputs"
            )
        limits[row] = given.ravel()
    lower, upper = limits[0], limits[1]
    valid = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if np.count_nonzero(valid) < rows:
        i = int(np.argmin(valid))
        raise ValueError(
            f"No number lies within the limits of {name}: output {i} has lb = {lower[i]} and "
            f"ub = {upper[i]}"
        )
    if np.count_nonzero(constraint.keep_feasible):
        warn(f"Constraint option `keep_feasible` is ignored by this method, in {name}.")
    return lower, upper
