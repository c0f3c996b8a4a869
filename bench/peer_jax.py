"""Optimistix on JAX, in float64, with the whole solve under one jit."""

import functools
import types

import numpy as np
from peers import is_constrained, is_nelder_mead
from problems import CurveFit, LinearProgram, System


@functools.cache
def _started():
    """Starts the compiler on another problem, so that no first call is charged for that."""
    import jax
    import optimistix

    jax.config.update("jax_enable_x64", True)
    optimistix.minimise(lambda x, _: x @ x, optimistix.BFGS(1e-3, 1e-3), jax.numpy.ones(7))
    return jax, optimistix


def _arrays_of(function):
    """The arrays in a function's closure, by name."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    contents = {name: cell.cell_contents for name, cell in cells}
    return {name: value for name, value in contents.items() if isinstance(value, np.ndarray)}


def _ported(function, arrays):
    """The same code on jax.numpy, with the arrays of its closure replaced by `arrays`."""
    import jax.numpy
    import jax.scipy.stats

    replaced = {"np": jax.numpy, "stats": jax.scipy.stats, **arrays}

    def cell(name, original):
        value = replaced.get(name, original.cell_contents)
        return types.CellType(_ported(value, {}) if type(value) is types.FunctionType else value)

    closure = tuple(map(cell, function.__code__.co_freevars, function.__closure__ or ()))
    return types.FunctionType(function.__code__, function.__globals__ | replaced, closure=closure)


def optimistix_on_jax(problem):
    """It takes no bounds, so it is let off those that are inactive at the answer."""
    jax, optimistix = _started()
    if isinstance(problem, LinearProgram) or is_constrained(problem):
        return
    import lineax

    function = problem.fun
    # As arguments the data stay out of the compiled program, which then compiles sooner.
    arrays, start = jax.device_put((_arrays_of(function), problem.start))

    def way(entry, solver):
        @jax.jit
        def solve(start, arrays, tolerance):
            ported = _ported(function, arrays)
            chosen = solver(tolerance, tolerance)
            return entry(lambda x, _: ported(x), chosen, start, max_steps=20_000, throw=False).value

        # Its tolerances bound the step, which goes as the root of the change in the value.
        return lambda tolerance: np.asarray(solve(start, arrays, tolerance**0.5))

    if isinstance(problem, CurveFit):
        normal = lineax.Normal(lineax.Cholesky())
        damped = functools.partial(optimistix.LevenbergMarquardt, linear_solver=normal)
        yield "LevenbergMarquardt", way(optimistix.least_squares, optimistix.LevenbergMarquardt)
        yield "LevenbergMarquardt, Cholesky", way(optimistix.least_squares, damped)
    elif isinstance(problem, System):
        yield "Newton", way(optimistix.root_find, optimistix.Newton)
        yield "Chord", way(optimistix.root_find, optimistix.Chord)
    elif is_nelder_mead(problem):
        yield "NelderMead", way(optimistix.minimise, optimistix.NelderMead)
    else:
        yield "BFGS", way(optimistix.minimise, optimistix.BFGS)
        yield "LBFGS", way(optimistix.minimise, optimistix.LBFGS)
