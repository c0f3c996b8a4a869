"""Why a run ended. The names are those of cpp/include/talweg/core/verdict.hpp."""

from enum import Enum


class Reason(str, Enum):
    """Why a run ended. Each member equals its own name as a string."""

    # Successes.
    converged = "converged"  # The decrease that remains is within rounding or noise.
    small_gradient = "small_gradient"
    small_step = "small_step"
    small_change = "small_change"  # In the function's value.
    small_residual = "small_residual"
    small_simplex = "small_simplex"
    small_bracket = "small_bracket"
    precision_limit = "precision_limit"  # No step helps, and the point passes the checks.
    optimal = "optimal"  # The optimality conditions of a program hold.

    # The run was cut short.
    iteration_limit = "iteration_limit"
    evaluation_limit = "evaluation_limit"
    time_limit = "time_limit"
    node_limit = "node_limit"
    callback = "callback"
    interrupted = "interrupted"

    # Failures.
    stalled = "stalled"  # No step helps, but the point is no solution.
    not_finite = "not_finite"
    saddle = "saddle"
    unbounded = "unbounded"
    not_attained = "not_attained"  # The best value is only approached as a variable runs off.
    infeasible = "infeasible"
    not_convex = "not_convex"
    singular = "singular"
    zero_derivative = "zero_derivative"
    wrong_derivative = "wrong_derivative"  # The user's derivative disagrees with the function.
    cycle = "cycle"
    diverged = "diverged"
    pole = "pole"
    no_bracket = "no_bracket"
    not_a_root = "not_a_root"  # A jump, or a minimum of the residual that is not zero.
    numerical_trouble = "numerical_trouble"

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return repr(self.name)


REASONS = {reason.name: reason for reason in Reason}
