"""A model as a function of the predictors and of one vector of parameters."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from talweg._arguments import check_callable
from talweg._statistics.coupling import AllRows
from talweg._statistics.formula import Formula, Node, evaluate, nearest, suggestion
from talweg._statistics.parameters import (
    Parameters,
    as_mapping,
    declare,
    in_order,
    model_start,
    read_signature,
    split,
)


class Curve(NamedTuple):
    predict: Callable[[Any, Any], Any]  # (x, vector)
    parameters: Parameters
    description: str
    formula: Formula | None = None
    column: str | None = None  # The column of a table that a function takes as x.

    @property
    def columns(self) -> tuple[str, ...]:
        """The names in a formula's model that are not parameters."""
        names = self.formula.model_names if self.formula else ()
        return tuple(name for name in names if name not in self.parameters.layout)


def name_of(function: Any) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def function_curve(model: Callable[..., Any], start: Any, fixed: Any, bounds: Any) -> Curve:
    check_callable(model, "model")
    signature = read_signature(model, 1)
    parameters = declare(model_start(signature, start, fixed), fixed, bounds)
    names, slots = tuple(parameters.layout), parameters.slots()
    leading = tuple(signature.positional[: len(names)])
    positional = names == leading or (
        signature.any_positional is not None
        and names[: len(leading)] == leading
        and not set(names) & set(signature.keyword_only)
    )
    description = f"{name_of(model)}(x, {', '.join(names)})"
    predict = partial(_call_model, model, None if positional else names, slots)
    return Curve(predict, parameters, description)


# A partial of these can be pickled for an executor, as a closure cannot.
def _call_model(model: Any, keywords: Any, slots: Any, x: Any, vector: Any) -> Any:
    if type(x) is AllRows:
        return np.asanyarray(_call_model(model, keywords, slots, x.whole, vector))[x.keep]
    values = split(vector, slots)
    if keywords is None:
        return model(x, *values)
    return model(x, **dict(zip(keywords, values, strict=True)))


def _call_formula(tree: Node, names: Any, slots: Any, columns: Any, vector: Any) -> Any:
    return evaluate(tree, {**columns, **dict(zip(names, split(vector, slots), strict=True))})


def formula_curve(formula: Formula, parameters: Parameters) -> Curve:
    predict = partial(_call_formula, formula.model, tuple(parameters.layout), parameters.slots())
    return Curve(predict, parameters, " ".join(formula.text.split()), formula)


def formula_parameters(
    formula: Formula, columns: list[Any], start: Any, fixed: Any, bounds: Any
) -> Parameters:
    """Tell a formula's parameters from its columns. A name in `start` hides a column."""
    given = dict(fixed) if isinstance(fixed, Mapping) else {}
    values = as_mapping(start)
    if values is None:
        names = [n for n in formula.model_names if n in given or (n not in columns and n != "pi")]
        if not names:
            raise ValueError(
                "The formula has no parameters. Write the coefficients out, as in 'y ~ a + b*x'"
            )
        for name in names:
            if name not in given and (match := nearest(name, columns, 0.75)):
                raise ValueError(
                    f"The formula uses {name!r}, which is not a column of data; did you mean "
                    f"{match!r}? If it is a parameter, give start by name"
                )
        values = dict.fromkeys(names, 1.0) if start is None else in_order(names, start, fixed)
    values = {**values, **given}
    for name in (*formula.response_names, *formula.model_names):
        if name not in values and name not in columns and name != "pi":
            raise ValueError(
                f"The formula uses {name!r}, which is neither a column of data nor a parameter in "
                f"start; {suggestion(name, [*columns, *values])}"
            )
    for name in values:
        if name in formula.response_names:
            raise ValueError(f"The parameter {name!r} is left of '~', where only columns may be")
        if name not in formula.model_names:
            argument = "fixed" if name in given else "start"
            raise ValueError(f"{argument} names {name!r}, which the formula does not use")
    parameters = declare(values, fixed, bounds)
    if vectors := [name for name, (_, length) in parameters.layout.items() if length is not None]:
        raise ValueError(f"A formula's parameters are numbers, but {vectors[0]!r} is a vector")
    return parameters
