"""Functions with Python loops, functions that fall back, and calls too small to repay a trace."""

import functools
import math

import numpy as np
import scipy.optimize
from scipy import integrate, special
from tables import duration, table, times
from timing import as_good, race

import talweg

# Each case gives a function from a module to its result, and the loss of that result.


def _minimizing(f, start, **settings):
    return lambda module: module.minimize(f, start, **settings), lambda result: f(result.x)


def _fitting(residuals, start):
    return (
        lambda module: module.least_squares(residuals, start),
        lambda result: np.sum(residuals(result.x) ** 2),
    )


def rosenbrock_by_terms():
    def f(x):
        total = 0.0
        for i in range(len(x) - 1):
            total += 100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2
        return total

    return _minimizing(f, np.zeros(20))


def garch_likelihood():
    returns, variance = [], 1.0
    for shock in np.random.default_rng(7).normal(size=1000).tolist():
        returns.append(math.sqrt(variance) * shock)
        variance = 0.1 + 0.15 * returns[-1] ** 2 + 0.75 * variance

    def f(p):
        base, reaction, memory = p
        variance, total = 1.0, 0.0
        for r in returns:
            total += math.log(variance) + r * r / variance
            variance = base + reaction * r * r + memory * variance
        return total / 2

    return _minimizing(f, [0.2, 0.1, 0.6], bounds=[(1e-6, 1), (0, 1), (0, 1)])


def epidemic_by_euler():
    def infected(contact, recovery):
        susceptible, ill, course = 0.99, 0.01, np.zeros(300)
        for day in range(300):
            new = 0.2 * contact * susceptible * ill
            susceptible, ill = susceptible - new, ill + new - 0.2 * recovery * ill
            course[day] = ill
        return course

    seen = infected(0.5, 0.15) + np.random.default_rng(8).normal(0, 0.005, 300)
    return _fitting(lambda p: infected(p[0], p[1]) - seen, [0.4, 0.1])


def huber_with_branches():
    t = np.linspace(0, 1, 100)
    points = np.column_stack([t, 1 + 2 * t + np.random.default_rng(9).standard_t(2, 100)]).tolist()

    def f(p):
        total = 0.0
        for t, y in points:
            miss = abs(p[0] + p[1] * t - y)
            if miss < 1:
                total += miss * miss / 2
            else:
                total += miss - 0.5
        return total

    return _minimizing(f, [0.0, 0.0])


def counting_its_calls():
    calls = [0]

    def f(x):
        calls[0] += 1
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    return _minimizing(f, np.zeros(10))


def pendulum_by_odeint():
    t = np.linspace(0, 10, 50)

    def angles(p):
        def rates(state, _):
            return state[1], -p[0] * math.sin(state[0]) - p[1] * state[1]

        return integrate.odeint(rates, [1.0, 0.0], t, rtol=1e-10, atol=1e-10)[:, 0]

    seen = angles([2.0, 0.3]) + np.random.default_rng(10).normal(0, 0.02, 50)
    return _fitting(lambda p: angles(p) - seen, [1.8, 0.5])


def kelvin_function():
    t = np.linspace(0, 4, 200)
    seen = 2 * special.ber(0.8 * t) + np.random.default_rng(11).normal(0, 0.02, 200)
    return _fitting(lambda p: p[0] * special.ber(p[1] * t) - seen, [1.5, 0.7])


def _cubic(x):
    return x**3 - 2 * x - 5


def brentq():
    return lambda module: module.brentq(_cubic, 2, 3), lambda x: abs(_cubic(x))


def secant():
    return lambda module: module.newton(_cubic, 2.0), lambda x: abs(_cubic(x))


def array_newton():
    mean_anomaly = np.linspace(0.1, 3, 100)

    def kepler(x):
        return x - 0.3 * np.sin(x) - mean_anomaly

    return lambda module: module.newton(kepler, mean_anomaly), lambda x: np.abs(kepler(x)).max()


def fsolve():
    def f(x):
        return [x[0] * np.cos(x[1]) - 4, x[0] * x[1] - x[1] - 5]

    return lambda module: module.fsolve(f, [1.0, 1.0]), lambda x: np.abs(f(x)).max()


def minimize_scalar():
    def f(x):
        return (x - 2) * x * (x + 2) ** 2

    return lambda module: module.minimize_scalar(f), lambda result: f(result.x)


def nnls():
    rng = np.random.default_rng(12)
    A, b = rng.normal(size=(10, 5)), rng.normal(size=10)
    return lambda module: module.nnls(A, b), lambda result: np.sum((A @ result[0] - b) ** 2)


SECTIONS = {
    "loops": {
        "Rosenbrock's function term by term, 20 variables": rosenbrock_by_terms,
        "GARCH likelihood, 1,000 steps with `math.log`": garch_likelihood,
        "Epidemic fitted through 300 Euler steps": epidemic_by_euler,
        "Huber loss with an `if` for each of 100 points": huber_with_branches,
    },
    "fallbacks": {
        "Counts its own calls, 10 variables": counting_its_calls,
        "Pendulum fitted through `odeint`": pendulum_by_odeint,
        "Fit of `scipy.special.ber`, 200 points": kelvin_function,
    },
    "small": {
        "`brentq` on a cubic": brentq,
        "`newton` on a cubic": secant,
        "`newton` on an array of 100": array_newton,
        "`fsolve`, 2 variables": fsolve,
        "`minimize_scalar` on a quartic": minimize_scalar,
        "`nnls`, 10 rows and 5 columns": nnls,
    },
}


def _row(name, case, effort):
    solve, loss = case()
    calls = {module: functools.partial(solve, module) for module in (scipy.optimize, talweg)}
    answers = {module: call() for module, call in calls.items()}
    losses = {module: loss(answer) for module, answer in answers.items()}
    seconds = race(calls, effort)
    accurate = {module: as_good(losses[module], min(losses.values())) for module in calls}
    cells = [duration(seconds[module]) + ("" if accurate[module] else " †") for module in calls]
    ratio = times(seconds[scipy.optimize] / seconds[talweg]) if accurate[talweg] else "worse answer"
    return [name, *cells, ratio, getattr(answers[talweg], "execution", "")]


def run(effort):
    header = ["problem", "SciPy", "talweg", "speed-up", "`execution`"]
    for section, cases in SECTIONS.items():
        # The small calls return bare numbers, which do not say how they ran.
        width = 4 if section == "small" else 5
        rows = [_row(name, case, effort)[:width] for name, case in cases.items()]
        yield section, table(header[:width], rows)
