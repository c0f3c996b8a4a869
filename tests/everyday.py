"""One small call of each solver, as a function of its array arguments."""

import numpy as np

import talweg

T = np.linspace(0.5, 3.0, 8)
Y = 2 * np.exp(-0.7 * T) + 0.01 * np.cos(9 * T)
A = np.column_stack([np.ones(8), T])
START = np.array([1.5, 0.5])
LOW, HIGH = np.array([0.1, 0.2]), np.array([3.0, 4.0])
ROWS, SIDES = np.array([[1.0, 2.0], [3.0, 1.0]]), np.array([4.0, 6.5])
COST = np.array([-1.0, -1.5])


def valley(x):
    return 10 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def valley_gradient(x):
    return np.array([-40 * x[0] * (x[1] - x[0] ** 2) - 2 * (1 - x[0]), 20 * (x[1] - x[0] ** 2)])


def equations(x):
    return [x[0] ** 2 + x[1] ** 2 - 4, x[0] - 2 * x[1]]


def decay(t, a, k):
    return a * np.exp(-k * t)


def misfit(p, t, y):
    return decay(t, p[0], p[1]) - y


def normal(p):
    return -0.5 * ((Y - p[0]) / p[1]) ** 2 - np.log(p[1])


# Each gives the numbers of its answer. The defaults are the arrays that a test may replace.
CALLS = {
    "minimize": lambda x0=START: talweg.minimize(valley, x0).x,
    "minimize uncompiled": lambda x0=START: talweg.minimize(valley, x0, compile=False).x,
    "minimize bounded": lambda lb=LOW, ub=HIGH: (
        talweg.minimize(valley, START, bounds=talweg.Bounds(lb, ub)).x
    ),
    "minimize constrained": lambda A=ROWS, ub=SIDES / 4: (
        talweg.minimize(valley, START, constraints=talweg.LinearConstraint(A, ub=ub)).x
    ),
    "minimize by simplex": lambda initial_simplex=A[:3] ** [[1], [2], [3]] * [[1], [2], [1]]: (
        talweg.minimize(
            valley, START, method="Nelder-Mead", options={"initial_simplex": initial_simplex}
        ).x
    ),
    "maximize": lambda x0=START: talweg.maximize(lambda x: -valley(x), x0).x,
    "minimize_scalar": lambda bounds=SIDES: talweg.minimize_scalar(np.sin, bounds=bounds).x,
    "root_scalar": lambda bracket=SIDES: talweg.root_scalar(np.cos, bracket=bracket).root,
    "newton": lambda x0=START: talweg.newton(lambda x: x**3 - 2, x0),
    "root": lambda x0=START: talweg.root(equations, x0).x,
    "fsolve": lambda x0=START: talweg.fsolve(equations, x0),
    "least_squares": lambda x0=START, x_scale=HIGH: (
        talweg.least_squares(misfit, x0, x_scale=x_scale, args=(T, Y)).x
    ),
    "curve_fit": lambda xdata=T, ydata=Y, p0=START, sigma=T / 9: talweg.curve_fit(
        decay, xdata, ydata, p0, sigma
    )[0],
    "lstsq": lambda A=A, b=Y, weights=T: talweg.lstsq(A, b, weights=weights).x,
    "nnls": lambda A=A, b=Y: talweg.nnls(A, b)[0],
    "lsq_linear": lambda A=A, b=Y, lb=LOW: talweg.lsq_linear(A, b, (lb, 5)).x,
    "linprog": lambda c=COST, A_ub=ROWS, b_ub=SIDES, bounds=ROWS * [0, 2]: (
        talweg.linprog(c, A_ub, b_ub, bounds=bounds).x
    ),
    "linprog equalities": lambda A_eq=ROWS, b_eq=SIDES: (
        talweg.linprog(COST, None, None, A_eq, b_eq).x
    ),
    "milp": lambda c=COST, integrality=START * 0 + 1, A=ROWS, ub=SIDES: (
        talweg.milp(c, integrality=integrality, constraints=talweg.LinearConstraint(A, ub=ub)).x
    ),
    "Tableau": lambda c=COST, A_ub=ROWS, b_ub=SIDES: talweg.Tableau(c, A_ub, b_ub).solve().x,
    "quadprog": lambda Q=ROWS @ ROWS.T, c=COST, A_ub=ROWS, b_ub=-SIDES: (
        talweg.quadprog(Q, c, A_ub, b_ub).x
    ),
    "fit": lambda x=T, y=Y, start=START, weights=T: (
        talweg.fit(decay, x, y, start, weights=weights).cov
    ),
    "fit formula": lambda t=T, y=Y: (
        talweg.fit("y ~ a*exp(-k*t)", data={"t": t, "y": y}, start={"a": 1, "k": 1}).cov
    ),
    "mle": lambda start=START: talweg.mle(normal, start).cov,
    "fit_many": lambda x=T, Y=Y * [[1], [2], [3]], start=START: (
        talweg.fit_many(decay, x, Y, start).x
    ),
    "multistart": lambda starts=ROWS: talweg.multistart(valley, starts).x,
    "sgd": lambda x0=START, data=A: (
        talweg.sgd(
            lambda x, rows: np.mean((rows - x) ** 2), x0, data, batch_size=4, epochs=3, seed=0
        ).x
    ),
    "line_search": lambda xk=START, pk=ROWS[0] * [-0.1, 0.1]: talweg.line_search(
        valley, valley_gradient, xk, pk
    )[0],
    "classify": lambda x=START: talweg.classify(valley, x).eigenvalues,
    "gradient": lambda x=START: talweg.gradient(valley, x),
    "jacobian": lambda x=START: talweg.jacobian(equations, x),
    "hessian": lambda x=START: talweg.hessian(valley, x),
    "approx_fprime": lambda xk=START, epsilon=LOW * 1e-7: talweg.approx_fprime(xk, valley, epsilon),
    "check_grad": lambda x0=START: talweg.check_grad(valley, valley_gradient, x0),
    "compile": lambda x0=START, x=HIGH: talweg.compile(valley, x0).hessian(x),
}
