"""Objectives from statistics and finance, written with no thought for tracing."""

import copy
import datetime
import itertools
import math
from functools import partial

import numpy as np
import pytest
from numpy.linalg import inv

from compiled import compiles

pd = pytest.importorskip("pandas")
scipy = pytest.importorskip("scipy")
special, stats = scipy.special, scipy.stats


@compiles
def test_kalman_filter(rng):
    observed = np.cumsum(rng.normal(size=25))
    F, H = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[1.0, 0.0]])

    def deviance(theta):
        Q, R = np.diag(np.exp(theta[:2])), np.exp(theta[2])
        state, P, total = np.zeros((2, 1)), 10 * np.eye(2), 0
        for y in observed:
            state, P = F.dot(state), F.dot(P).dot(F.T) + Q
            surprise, S = y - H @ state, H @ P @ H.T + R
            gain = P @ H.T @ inv(S)
            state += gain @ surprise
            P -= gain @ H @ P
            total += np.log(np.linalg.det(S)) + (surprise.T @ inv(S) @ surprise).item()
        return total

    return deviance, [-0.5, -2, 0.3]


@compiles
def test_hidden_markov(rng):
    y = rng.normal(size=30)

    def nll(p):
        stay = special.expit(p[:2])
        log_moves = np.log([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])
        emitted = np.array([stats.norm(mu, 1).logpdf(y) for mu in p[2:]]).T
        alpha = np.log([0.5, 0.5]) + emitted[0]
        for row in emitted[1:]:
            alpha = special.logsumexp(alpha[:, np.newaxis] + log_moves, axis=0) + row
        return -special.logsumexp(alpha)

    return nll, [1.0, 2.0, -0.5, 0.7]


@compiles
def test_cox_regression(rng):
    X, time, event = rng.normal(size=(40, 3)), rng.exponential(size=40), rng.random(40) < 0.7

    def nll(beta):
        order = np.argsort(-time)
        risk = X[order].dot(beta)
        return -np.sum((risk - np.log(np.cumsum(np.exp(risk))))[event[order]])

    return nll, [0.2, -0.3, 0.1]


@compiles
def test_ordered_probit(rng):
    x, grade = rng.normal(size=50), rng.integers(0, 4, 50)

    def nll(p):
        cuts = np.concatenate(([-np.inf], np.cumsum([p[1], *np.exp(p[2:])]), [np.inf]))
        upper, lower = cuts[grade + 1] - p[0] * x, cuts[grade] - p[0] * x
        return -np.log(stats.norm.cdf(upper) - stats.norm.cdf(lower)).sum()

    return nll, [0.4, -0.8, -0.2, 0.1]


@compiles
def test_football_scores(rng):
    teams = ["north", "south", "east"]
    games = pd.DataFrame(itertools.permutations(teams, 2), columns=["home", "away"])
    games["scored"] = rng.poisson(1.4, len(games))

    def nll(p):
        attack, defence = dict(zip(teams, p[:3], strict=True)), dict(zip(teams, p[3:], strict=True))
        return -sum(
            stats.poisson.logpmf(game.scored, np.exp(attack[game.home] - defence[game.away]))
            for game in games.itertuples()
        )

    return nll, [0.3, 0.2, 0.4, 0.1, -0.1, 0.05]


@compiles
def test_team_strength_by_map(rng):
    games = pd.DataFrame(
        {"home": list("abcab"), "away": list("bcaca"), "margin": rng.normal(size=5)}
    )

    def sse(p):
        rating = dict(zip("abc", p, strict=True))
        predicted = games["home"].map(rating) - games["away"].map(rating)
        return ((predicted - games["margin"]) ** 2).sum()

    return sse, [0.3, -0.2, 0.1]


@compiles
def test_conditional_logit_by_group(rng):
    table = pd.DataFrame(
        {"trip": np.repeat(range(8), 3), "cost": rng.random(24), "time": rng.random(24)}
    )
    table["chosen"] = np.tile([1, 0, 0], 8)

    def nll(b):
        data = table.copy()
        data["weight"] = np.exp(b[0] * data.cost + b[1] * data.time)
        data["share"] = data["weight"] / data.groupby("trip")["weight"].transform("sum")
        return -np.log(data.loc[data.chosen == 1, "share"]).sum()

    return nll, [-0.5, -1.0]


@compiles
def test_sales_by_row(rng):
    sales = pd.DataFrame({"price": rng.uniform(1, 3, 12), "units": rng.uniform(5, 9, 12)})

    def sse(p):
        predicted = sales.apply(lambda row: p[0] * math.exp(-p[1] * row["price"]), axis=1)
        level = sales["price"].apply(lambda price: p[0] / price)
        return np.mean((predicted + level - sales["units"]) ** 2)

    return sse, [4.0, 0.4]


@compiles
def test_expected_shortfall(rng):
    returns = rng.normal(0.01, 0.05, (80, 4))

    def shortfall(w):
        outcomes = returns @ (w / w.sum())
        return -outcomes[outcomes <= np.percentile(outcomes, 10)].mean()

    return shortfall, [0.2, 0.3, 0.4, 0.1]


@compiles
def test_drawdown(rng):
    returns = pd.DataFrame(rng.normal(0, 0.02, (60, 3)), columns=list("xyz"))

    def worst(w):
        wealth = (1 + returns.dot(w)).cumprod()
        return (1 - wealth / wealth.cummax()).max()

    return worst, [0.3, 0.3, 0.4]


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@compiles
def test_risk_parity_with_matrices(rng):
    V = np.matrix(np.cov(rng.normal(size=(4, 30))))

    def imbalance(x):
        w = np.matrix(x)
        sigma = np.sqrt((w * V * w.T)[0, 0])
        shares = np.multiply(V * w.T, w.T) / sigma
        return sum(np.square(shares - sigma / 4))[0, 0]

    return imbalance, [0.2, 0.3, 0.4, 0.1]


@compiles
def test_binomial_tree(rng):
    def put(p):
        up = math.exp(p[0] * math.sqrt(1 / 20))
        q = (math.exp(p[1] / 20) - 1 / up) / (up - 1 / up)
        prices = 100 * up ** np.arange(-20, 21, 2)
        values = np.maximum(103 - prices, 0)
        for _ in range(20):
            prices = prices[:-1] * up
            values = np.maximum(103 - prices, q * values[1:] + (1 - q) * values[:-1])
        return values[0]

    return put, [0.25, 0.03]


@compiles
def test_small_network(rng):
    inputs, labels = rng.normal(size=(20, 2)), rng.integers(0, 2, 20)

    def loss(theta):
        first, bias, second = np.split(theta, [6, 9])
        hidden = inputs.dot(first.reshape((2, 3), order="F")) + bias
        hidden[hidden < 0] = 0
        logs = special.log_softmax(hidden @ second.reshape(3, 2), axis=1)
        return -logs[np.arange(len(labels)), labels].mean()

    return loss, rng.normal(size=15)


@compiles
def test_matern_process(rng):
    sites, y = rng.random((10, 2)), rng.normal(size=10)

    def nll(p):
        r = scipy.spatial.distance.cdist(sites / p[:2], sites / p[:2]) * 3**0.5
        K = p[2] * (1 + r) * np.exp(-r)
        K[np.diag_indices_from(K)] += 0.1
        factor = scipy.linalg.cho_factor(K)
        return y @ scipy.linalg.cho_solve(factor, y) / 2 + np.log(factor[0].diagonal()).sum()

    return nll, [0.4, 0.6, 1.2]


@compiles
def test_covariance_from_its_factor(rng):
    sample = rng.normal(size=(15, 3))

    def nll(p):
        L = np.zeros((3, 3))
        L[np.tril_indices(3)] = p
        return -stats.multivariate_normal(np.zeros(3), L @ L.T).logpdf(sample).sum()

    return nll, [1.0, 0.2, 0.9, -0.3, 0.1, 1.1]


@compiles
def test_variable_projection(rng):
    t = np.linspace(0, 4, 20)
    y = np.exp(-t) + rng.normal(0, 0.02, 20)

    def residuals(rates):
        basis = np.exp(-np.outer(t, rates))
        weights, *_ = np.linalg.lstsq(basis, y, rcond=None)
        return y - basis @ weights

    return residuals, [0.5, 2.0]


@compiles
def test_settings_copied_and_updated(rng):
    defaults = {"plant": {"gain": 2.0, "lag": 3.0}, "steps": 10}

    def cost(x):
        settings = copy.deepcopy(defaults)
        settings["plant"].update(zip(("gain", "lag"), x.tolist(), strict=True))
        if not all(isinstance(v, (int, float)) and v > 0 for v in settings["plant"].values()):
            raise ValueError("bad settings")
        gain, lag = settings["plant"].values()
        return math.fsum((1 - gain * -math.expm1(-k / lag)) ** 2 for k in range(settings["steps"]))

    return cost, [1.2, 2.5]


@compiles
def test_formula_from_a_file(rng):
    formula, t = "a * np.exp(-b * t) + math.sqrt(b)", np.arange(5.0)

    def model(p):
        return eval(formula, globals(), {"a": p[0], "b": p[1], "t": t})

    return model, [2.0, 0.4]


@compiles
def test_item_response(rng):
    answers = rng.integers(0, 2, (12, 3))

    def nll(p):
        nodes, weights = np.polynomial.hermite.hermgauss(9)
        chance = 1 / (1 + np.exp(-p[:3] * (np.sqrt(2) * nodes[:, None] - p[3:])))
        likelihood = np.prod(np.where(answers[:, None, :], chance, 1 - chance), axis=2)
        return -np.log(likelihood @ weights).sum()

    return nll, [1.0, 0.8, 1.3, -0.2, 0.1, 0.5]


@compiles
def test_serial_interval(rng):
    days, counts = np.arange(12), rng.poisson(5, 11)

    def nll(p):
        delay = stats.gamma(a=p[0], scale=p[1])
        return -np.dot(counts, np.log(np.diff(delay.cdf(days)) / delay.cdf(days[-1])))

    return nll, [2.5, 1.8]


@compiles
def test_hawkes_process(rng):
    times = np.sort(rng.uniform(0, 20, 25))

    def nll(p, times, horizon):
        mu, alpha, beta = np.abs(p)
        carried = [0]
        for gap in np.diff(times):
            carried.append(np.exp(-beta * gap) * (1 + carried[-1]))
        expected = mu * horizon - alpha / beta * np.expm1(-beta * (horizon - times)).sum()
        return expected - np.sum(np.log(mu + alpha * np.array(carried)))

    return partial(nll, times=times, horizon=20), [0.8, 0.4, 1.5]


@compiles
def test_smoothing_row_by_row(rng):
    demand = pd.DataFrame({"sold": rng.uniform(5, 9, 6)})

    def sse(p):
        table = demand.copy()
        table["level"] = 7.0
        for i in range(1, len(table)):
            table.loc[i, "level"] = (
                p[0] * table.loc[i - 1, "sold"] + p[1] * table.at[i - 1, "level"]
            )
        table["before"] = table["level"].shift()
        return sum((row.before - row.sold) ** 2 for row in table.dropna().itertuples())

    return sse, [0.4, 0.5]


@compiles
def test_table_made_inside(rng):
    t, seen = np.arange(8.0), rng.random(8)

    def loss(p):
        table = pd.DataFrame({"site": list("ab") * 4, "seen": seen, "fit": np.exp(-p[0] * t)})
        table.loc[table.site == "b", "fit"] += p[1]
        table["seen"] *= p[1]
        rows = table.apply(lambda row: row["fit"] * len(row["site"]), axis=1)
        return table[["seen", "fit"]].sum(axis=1).var() + rows.sum()

    return loss, [0.3, 0.6]


@compiles
def test_simulated_moments(rng):
    def distance(p):
        draws = np.random.default_rng(0).lognormal(p[0], p[1], 50)
        return [draws.mean() - 2, draws.std() - 1]

    return distance, [0.5, 0.4]


@compiles
def test_internal_rate_of_return(rng):
    flows = {datetime.date(2020 + k, 1 + k, 3): 40.0 if k else -100.0 for k in range(4)}

    def value(rate):
        start, year = datetime.date(2020, 1, 1), datetime.timedelta(days=365)
        return sum(cash / (1 + rate[0]) ** ((day - start) / year) for day, cash in flows.items())

    return value, [0.1]
