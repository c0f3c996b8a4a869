"""What the scalar root finders share."""

from typing import Any

from talweg import _core
from talweg._arguments import check_callable
from talweg._functions.call import Call
from talweg._functions.interpreted import interpreted_objective
from talweg._functions.kernel import Kernel
from talweg._functions.prepare import Prepared, prepare_objective
from talweg._results.result import OptimizeResult
from talweg._types import CompileMode, FloatArray

_NOT_WORTH_TRACING = (
    "Tracing would take longer than the few calls that this method makes; compile=True forces it."
)


class Default(int):
    """SciPy's default for a limit, which can be told from the same number given by the caller."""


def prepare_scalar(call: Call, x0: FloatArray, compile: CompileMode) -> Prepared[_core.Objective]:
    """For a method that needs no derivative beyond those in `call`."""
    if compile == "auto" and type(call.fun) is not Kernel:
        check_callable(call.fun, call.name)
        return Prepared(interpreted_objective(call, x0), _NOT_WORTH_TRACING)
    return prepare_objective(call, x0, compile)


def as_root_result(result: OptimizeResult, root: Any, calls: int, method: str) -> None:
    """Give `result` the fields of SciPy's RootResults."""
    del result["x"]
    result.pop("fun", None)
    result["root"] = root
    result["iterations"] = result.pop("nit")
    result["function_calls"] = calls
    result["converged"] = converged = result["success"]
    result["flag"] = "converged" if converged else "convergence error"
    result["method"] = method
    if "history" in result and result["history"]["x"].shape[1:] == (1,):
        result["history"]["x"] = result["history"]["x"][:, 0]
