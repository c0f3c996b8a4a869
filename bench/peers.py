"""The other libraries.

A peer yields the ways in which it can solve a problem, if any. A way is a name and a function from
a tolerance to the answer; the suite finds the fastest way and the loosest tolerance that will do.
"""

import functools
import itertools

import numpy as np
import scipy.optimize
from problems import CurveFit, LinearProgram, Minimization, System


def is_nelder_mead(problem):
    """That workload compares one method, so every peer uses its own Nelder-Mead."""
    return getattr(problem, "method", None) == "Nelder-Mead"


def is_constrained(problem):
    return getattr(problem, "sums_to_one", False)


def scipy_with_gradients(problem):
    def minimize(method, tolerance):
        settings = {**problem.settings(), "method": method, "jac": True}
        if is_constrained(problem):
            settings["constraints"]["jac"] = np.ones_like
        # BFGS tests the gradient, and the others the change of the value, which is its square.
        settings["tol"] = np.sqrt(tolerance) if method == "BFGS" else tolerance
        return scipy.optimize.minimize(problem.value_and_gradient, problem.start, **settings).x

    def curve_fit(tolerance):
        def jacobian(t, *p):
            return problem.model_and_slopes(t, *p)[1].T

        return problem.solve(scipy.optimize, jac=jacobian, ftol=tolerance, check_finite=False)

    def root(settings, tolerance):
        return problem.solve(scipy.optimize, tol=np.sqrt(tolerance), **settings)

    if isinstance(problem, CurveFit):
        yield "curve_fit", curve_fit
    elif isinstance(problem, System):
        yield "hybr", functools.partial(root, {"jac": problem.jacobian})
        yield "hybr, banded", functools.partial(root, {"options": {"band": problem.band}})
    elif isinstance(problem, Minimization) and not is_nelder_mead(problem):
        methods = ["SLSQP", "L-BFGS-B", "BFGS"]
        for method in methods[: 1 if is_constrained(problem) else 2 if problem.bounds else 3]:
            yield method, functools.partial(minimize, method)


def nlopt_with_gradients(problem):
    import nlopt

    if isinstance(problem, LinearProgram):
        return
    lower, upper = problem.limits()

    def objective(x, gradient):
        if not gradient.size:
            return problem.loss(x) if isinstance(problem, CurveFit | System) else problem.fun(x)
        value, gradient[:] = problem.value_and_gradient(x)
        return value

    def budget(x, gradient):
        gradient[:] = 1
        return x.sum() - 1

    def solve(algorithm, tolerance):
        solver = nlopt.opt(getattr(nlopt, algorithm), len(problem.start))
        solver.set_min_objective(objective)
        solver.set_lower_bounds(lower)
        solver.set_upper_bounds(upper)
        if is_constrained(problem):
            solver.add_equality_constraint(budget, 1e-10)
        solver.set_ftol_rel(tolerance)
        solver.set_ftol_abs(tolerance)
        solver.set_vector_storage(10)
        solver.set_maxtime(2)
        return solver.optimize(problem.start)

    if is_nelder_mead(problem):
        algorithms = ["LN_NELDERMEAD"]
    elif is_constrained(problem):
        algorithms = ["LD_SLSQP"]
    else:
        algorithms = ["LD_LBFGS", "LD_VAR2", "LD_SLSQP"]
    for algorithm in algorithms:
        yield algorithm, functools.partial(solve, algorithm)


def iminuit_with_gradients(problem):
    from iminuit import Minuit

    if not isinstance(problem, Minimization | CurveFit) or is_constrained(problem):
        return
    limits = list(zip(*problem.limits(), strict=True))
    value = problem.loss if isinstance(problem, CurveFit) else problem.fun

    def gradient(x):
        return problem.value_and_gradient(x)[1]

    def solve(tolerance):
        minuit = Minuit(value, problem.start, grad=None if is_nelder_mead(problem) else gradient)
        minuit.errordef, minuit.strategy, minuit.limits = 1, 0, limits
        if is_nelder_mead(problem):
            minuit.tol = tolerance
            minuit.simplex(ncall=100_000)
        else:
            minuit.tol = tolerance / 0.002  # Migrad stops at an expected decrease of 0.002 tol.
            minuit.migrad(ncall=100_000, iterate=1)
        return np.array(minuit.values)

    yield "simplex" if is_nelder_mead(problem) else "migrad", solve


def lmfit_with_gradients(problem):
    import lmfit

    if not isinstance(problem, CurveFit):
        return
    limits = list(zip(*problem.limits(), strict=True))

    def values(parameters):
        return [parameter.value for parameter in parameters.values()]

    def residuals(parameters):
        return problem.model(problem.t, *values(parameters)) - problem.y

    def slopes(parameters):
        return problem.model_and_slopes(problem.t, *values(parameters))[1]

    def solve(settings, tolerance):
        parameters = lmfit.Parameters()
        for index, (lower, upper) in enumerate(limits):
            parameters.add(f"p{index}", problem.start[index], min=lower, max=upper)
        fit = lmfit.minimize(residuals, parameters, ftol=tolerance, **settings)
        return np.array(values(fit.params))

    yield "leastsq", functools.partial(solve, {"Dfun": slopes, "col_deriv": True})
    yield "leastsq, differences", functools.partial(solve, {})


def highs(problem):
    import highspy

    if not isinstance(problem, LinearProgram):
        return
    rows, columns = problem.A.shape

    def solve(strategy, presolve, tolerance):
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("presolve", presolve)
        solver.setOptionValue("simplex_strategy", strategy)
        solver.addVars(columns, np.zeros(columns), np.full(columns, np.inf))
        indices = np.arange(columns, dtype=np.int32)
        solver.changeColsCost(columns, indices, problem.c)
        starts = np.arange(rows, dtype=np.int32) * columns
        entries = (problem.A.size, starts, np.tile(indices, rows), problem.A.ravel())
        solver.addRows(rows, np.full(rows, -np.inf), problem.b, *entries)
        solver.run()
        return np.array(solver.getSolution().col_value)

    strategies = {"dual": 1, "primal": 4}
    for name, presolve in itertools.product(strategies, ("off", "on")):
        yield f"{name}, presolve {presolve}", functools.partial(solve, strategies[name], presolve)
