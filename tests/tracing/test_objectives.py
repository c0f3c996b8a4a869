"""Objectives from many fields, written as their authors would and with no thought for tracing."""

import copy
import itertools
import math
from collections import namedtuple
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pytest
from numpy.linalg import inv, norm

import talweg
from compiled import assert_compiles

pd = pytest.importorskip("pandas")
scipy = pytest.importorskip("scipy")
special, stats = scipy.special, scipy.stats

CASES = []


def case(make):
    CASES.append(make)
    return make


@case
def thin_film_reflectance(rng):
    wavelengths = np.linspace(400, 700, 7)

    def reflectance(thicknesses, wavelength):
        total = np.identity(2, dtype=complex)
        for n, d in zip([1.38, 2.1 - 0.01j], thicknesses, strict=True):
            phase = 2 * np.pi * n * d / wavelength
            layer = [
                [np.cos(phase), 1j * np.sin(phase) / n],
                [1j * n * np.sin(phase), np.cos(phase)],
            ]
            total = total.dot(np.array(layer))
        b, c = total @ [1, 1.52]
        return abs((b - c) / (b + c)) ** 2

    return lambda d: sum(reflectance(d, w) for w in wavelengths), [95, 120]


@case
def robot_arm(rng):
    def link(theta, d, a, alpha):
        ct, st, ca, sa = math.cos(theta), math.sin(theta), math.cos(alpha), math.sin(alpha)
        return np.array(
            [
                [ct, -st * ca, st * sa, a * ct],
                [st, ct * ca, -ct * sa, a * st],
                [0, sa, ca, d],
                [0, 0, 0, 1],
            ]
        )

    geometry = [(0.3, 0, np.pi / 2), (0, 0.4, 0), (0, 0.3, 0)]

    def miss(q):
        pose = reduce(np.matmul, (link(t, *g) for t, g in zip(q, geometry, strict=True)), np.eye(4))
        return norm(pose[:3, 3] - (0.3, 0.2, 0.5))

    return miss, [0.4, 0.6, -0.8]


@case
def kalman_filter(rng):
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


@case
def hidden_markov(rng):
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


@case
def cox_regression(rng):
    X, time, event = rng.normal(size=(40, 3)), rng.exponential(size=40), rng.random(40) < 0.7

    def nll(beta):
        order = np.argsort(-time)
        risk = X[order].dot(beta)
        return -np.sum((risk - np.log(np.cumsum(np.exp(risk))))[event[order]])

    return nll, [0.2, -0.3, 0.1]


@case
def ordered_probit(rng):
    x, grade = rng.normal(size=50), rng.integers(0, 4, 50)

    def nll(p):
        cuts = np.concatenate(([-np.inf], np.cumsum([p[1], *np.exp(p[2:])]), [np.inf]))
        upper, lower = cuts[grade + 1] - p[0] * x, cuts[grade] - p[0] * x
        return -np.log(stats.norm.cdf(upper) - stats.norm.cdf(lower)).sum()

    return nll, [0.4, -0.8, -0.2, 0.1]


@case
def football_scores(rng):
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


@case
def team_strength_by_map(rng):
    games = pd.DataFrame(
        {"home": list("abcab"), "away": list("bcaca"), "margin": rng.normal(size=5)}
    )

    def sse(p):
        rating = dict(zip("abc", p, strict=True))
        predicted = games["home"].map(rating) - games["away"].map(rating)
        return ((predicted - games["margin"]) ** 2).sum()

    return sse, [0.3, -0.2, 0.1]


@case
def conditional_logit_by_group(rng):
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


@case
def sales_by_row(rng):
    sales = pd.DataFrame({"price": rng.uniform(1, 3, 12), "units": rng.uniform(5, 9, 12)})

    def sse(p):
        predicted = sales.apply(lambda row: p[0] * math.exp(-p[1] * row["price"]), axis=1)
        level = sales["price"].apply(lambda price: p[0] / price)
        return np.mean((predicted + level - sales["units"]) ** 2)

    return sse, [4.0, 0.4]


@case
def expected_shortfall(rng):
    returns = rng.normal(0.01, 0.05, (80, 4))

    def shortfall(w):
        outcomes = returns @ (w / w.sum())
        return -outcomes[outcomes <= np.percentile(outcomes, 10)].mean()

    return shortfall, [0.2, 0.3, 0.4, 0.1]


@case
def drawdown(rng):
    returns = pd.DataFrame(rng.normal(0, 0.02, (60, 3)), columns=list("xyz"))

    def worst(w):
        wealth = (1 + returns.dot(w)).cumprod()
        return (1 - wealth / wealth.cummax()).max()

    return worst, [0.3, 0.3, 0.4]


@case
def risk_parity_with_matrices(rng):
    V = np.matrix(np.cov(rng.normal(size=(4, 30))))

    def imbalance(x):
        w = np.matrix(x)
        sigma = np.sqrt((w * V * w.T)[0, 0])
        shares = np.multiply(V * w.T, w.T) / sigma
        return sum(np.square(shares - sigma / 4))[0, 0]

    return imbalance, [0.2, 0.3, 0.4, 0.1]


@case
def binomial_tree(rng):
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


@case
def voigt_line(rng):
    x = np.linspace(-8, 8, 41)

    def voigt(p):
        z = (x - p[0] + 1j * p[2]) / (p[1] * np.sqrt(2))
        return np.real(special.wofz(z)) / (p[1] * np.sqrt(2 * np.pi))

    return voigt, [0.3, 0.9, 0.4]


@case
def reconvolved_decay(rng):
    t = np.arange(64) * 0.1
    response = np.exp(-((t - 1) ** 2) / 0.05)

    def model(p):
        decay = p[0] * np.exp(-t / p[1])
        shifted = np.interp(t - p[2], t, response)
        return np.fft.ifft(np.fft.fft(decay) * np.fft.fft(shifted)).real

    return model, [3.0, 1.2, 0.04]


@case
def pumping_test(rng):
    t = np.geomspace(0.01, 10, 15)
    return lambda p: 5 / (4 * np.pi * p[0]) * special.exp1(p[1] / (4 * p[0] * t)), [2.0, 0.6]


@case
def rainfall_runoff(rng):
    rain = rng.exponential(4, 40)

    def efficiency(params):
        capacity, drain = params
        store, flows = 10.0, []
        for fall in rain:
            store += fall
            spill = max(0.0, store - capacity)
            store = min(store, capacity)
            flows.append(spill + drain * store)
            store *= 1 - drain
        flows = np.asarray(flows)
        return 1 - np.sum((flows - rain) ** 2) / np.sum((rain - rain.mean()) ** 2)

    return efficiency, [22.0, 0.2]


@case
def epidemic_by_runge_kutta(rng):
    def rates(y, beta, gamma):
        s, i, _ = y
        return np.array([-beta * s * i, beta * s * i - gamma * i, gamma * i])

    def infected(p):
        path = np.empty((15, 3))
        path[0] = 0.99, 0.01, 0
        for n in range(14):
            k1 = rates(path[n], *p)
            k2 = rates(path[n] + k1 / 2, *p)
            path[n + 1, :] = path[n] + k2
        return path[:, 1]

    return infected, [0.6, 0.2]


@case
def compartments_by_exponential(rng):
    def plasma(k):
        rates = np.array([[-k[0] - k[1], k[2]], [k[1], -k[2]]])
        return [scipy.linalg.expm(rates * t).dot([100, 0])[0] for t in (0.5, 2, 12)]

    return plasma, [0.3, 0.5, 0.2]


@case
def truss(rng):
    nodes, bars = np.array([[0, 0], [0, 1], [1, 0], [2, 1]]), [(0, 2), (1, 2), (1, 3), (2, 3)]

    def compliance(areas):
        K = np.zeros((8, 8))
        for area, (i, j) in zip(areas, bars, strict=True):
            d = nodes[j] - nodes[i]
            t = np.r_[-d, d] / norm(d)
            dofs = [2 * i, 2 * i + 1, 2 * j, 2 * j + 1]
            K[np.ix_(dofs, dofs)] += area / norm(d) * np.outer(t, t)
        load = np.array([0, 0, 0, -1.0])
        return load.dot(np.linalg.solve(K[4:, 4:], load))

    return compliance, [1.0, 2.0, 1.5, 0.8]


@case
def nonlinear_heat_plate(rng):
    def residual(flat):
        u = np.pad(flat.reshape(3, 3), 1, mode="constant")
        u[0, :] = 1
        laplacian = sum(np.roll(u, s, axis=k) for s in (1, -1) for k in (0, 1)) - 4 * u
        return (laplacian + 0.1 * np.exp(u))[1:-1, 1:-1].ravel()

    return residual, rng.uniform(0.2, 0.8, 9)


@case
def charges_on_a_sphere(rng):
    def energy(flat):
        points = flat.reshape(-1, 3)
        points /= norm(points, axis=1)[:, None]
        gaps = np.sqrt(((points[:, None] - points[None]) ** 2).sum(-1))
        np.fill_diagonal(gaps, np.inf)
        return (1 / gaps).sum() / 2

    return lambda x: energy(x.copy()), rng.normal(size=12)


@case
def variational_qubits(rng):
    X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    Y, one = np.array([[0, -1j], [1j, 0]]), np.eye(2)
    hamiltonian = np.kron(Z, Z) + 0.4 * np.kron(X, one) + 0.2 * np.kron(Y, X)

    def energy(angles):
        gates = [
            np.cos(t / 2) * one - 1j * np.sin(t / 2) * P
            for t, P in zip(angles, (Y, X), strict=True)
        ]
        state = np.kron(*gates)[:, 0]
        return float(np.real(state.conj().T @ hamiltonian @ state))

    return energy, [0.7, 1.9]


def spin_levels(rng):
    Sx, Sy = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])
    return lambda p: np.linalg.eigvalsh(p[0] * Sx + p[1] * Sy + np.diag([1, -2])), [0.4, 0.9]


@case
def camera_pose(rng):
    points = rng.normal(size=(6, 3)) + np.array([0, 0, 8])

    def project(p):
        theta = norm(p[:3])
        with np.errstate(invalid="ignore"):
            axis = np.nan_to_num(p[:3] / theta)
        along = np.sum(points * axis, axis=1)[:, np.newaxis] * axis
        moved = np.cos(theta) * (points - along) + np.sin(theta) * np.cross(axis, points) + along
        moved += p[3:]
        return (moved[:, :2] / moved[:, 2, np.newaxis]).ravel()

    return project, [0.1, -0.2, 0.3, 0.5, 0.4, 1.0]


@case
def small_network(rng):
    inputs, labels = rng.normal(size=(20, 2)), rng.integers(0, 2, 20)

    def loss(theta):
        first, bias, second = np.split(theta, [6, 9])
        hidden = inputs.dot(first.reshape((2, 3), order="F")) + bias
        hidden[hidden < 0] = 0
        logs = special.log_softmax(hidden @ second.reshape(3, 2), axis=1)
        return -logs[np.arange(len(labels)), labels].mean()

    return loss, rng.normal(size=15)


@case
def matern_process(rng):
    sites, y = rng.random((10, 2)), rng.normal(size=10)

    def nll(p):
        r = scipy.spatial.distance.cdist(sites / p[:2], sites / p[:2]) * 3**0.5
        K = p[2] * (1 + r) * np.exp(-r)
        K[np.diag_indices_from(K)] += 0.1
        factor = scipy.linalg.cho_factor(K)
        return y @ scipy.linalg.cho_solve(factor, y) / 2 + np.log(factor[0].diagonal()).sum()

    return nll, [0.4, 0.6, 1.2]


@case
def covariance_from_its_factor(rng):
    sample = rng.normal(size=(15, 3))

    def nll(p):
        L = np.zeros((3, 3))
        L[np.tril_indices(3)] = p
        return -stats.multivariate_normal(np.zeros(3), L @ L.T).logpdf(sample).sum()

    return nll, [1.0, 0.2, 0.9, -0.3, 0.1, 1.1]


@case
def variable_projection(rng):
    t = np.linspace(0, 4, 20)
    y = np.exp(-t) + rng.normal(0, 0.02, 20)

    def residuals(rates):
        basis = np.exp(-np.outer(t, rates))
        weights, *_ = np.linalg.lstsq(basis, y, rcond=None)
        return y - basis @ weights

    return residuals, [0.5, 2.0]


@case
def loop_shaping(rng):
    s = 1j * np.logspace(-1, 2, 20)

    def peak(gains):
        loop = np.polyval(gains, s) / s / np.polyval([1, 3, 3, 1], s) * np.exp(-0.1 * s)
        return np.max(20 * np.log10(np.abs(1 / (1 + loop)))) + np.unwrap(np.angle(loop))[-1] / 50

    return peak, [0.8, 2.0, 0.9]


@case
def activity_coefficients(rng):
    Mixture = namedtuple("Mixture", "tau alpha")
    fractions = np.linspace(0.1, 0.9, 5)

    def log_gamma(x, mixture):
        G = np.exp(-mixture.alpha * mixture.tau)
        mean = x.dot(mixture.tau * G) / x.dot(G)
        return mean + np.einsum("j,ij,ij->i", x / x.dot(G), G, mixture.tau - mean)

    def residuals(p):
        mixture = Mixture(np.array([[0, p[0]], [p[1], 0]]), 0.3)
        return np.hstack([log_gamma(np.array([f, 1 - f]), mixture) for f in fractions])

    return residuals, [0.8, 1.4]


@case
def pipe_network(rng):
    @dataclass(frozen=True)
    class Pipe:
        length: float
        bore: float

        def loss(self, flow):
            reynolds = 4e6 * abs(flow) / (math.pi * self.bore)
            friction = (
                64 / reynolds if reynolds < 2300 else 0.25 / math.log10(5.74 / reynolds**0.9) ** 2
            )
            return math.copysign(0.0826 * friction * self.length * flow**2 / self.bore**5, flow)

    pipes = {"main": Pipe(300, 0.2), "loop": Pipe(500, 0.15)}
    return lambda q: (pipes["main"].loss(q[0]) + pipes["loop"].loss(q[1]), q[0] - q[1] - 0.1), [
        0.06,
        -0.03,
    ]


@case
def settings_copied_and_updated(rng):
    defaults = {"plant": {"gain": 2.0, "lag": 3.0}, "steps": 10}

    def cost(x):
        settings = copy.deepcopy(defaults)
        settings["plant"].update(zip(("gain", "lag"), x.tolist(), strict=True))
        if not all(isinstance(v, (int, float)) and v > 0 for v in settings["plant"].values()):
            raise ValueError("bad settings")
        gain, lag = settings["plant"].values()
        return math.fsum((1 - gain * -math.expm1(-k / lag)) ** 2 for k in range(settings["steps"]))

    return cost, [1.2, 2.5]


@case
def formula_from_a_file(rng):
    formula, t = "a * np.exp(-b * t) + math.sqrt(b)", np.arange(5.0)

    def model(p):
        return eval(formula, globals(), {"a": p[0], "b": p[1], "t": t})

    return model, [2.0, 0.4]


@case
def item_response(rng):
    answers = rng.integers(0, 2, (12, 3))

    def nll(p):
        nodes, weights = np.polynomial.hermite.hermgauss(9)
        chance = 1 / (1 + np.exp(-p[:3] * (np.sqrt(2) * nodes[:, None] - p[3:])))
        likelihood = np.prod(np.where(answers[:, None, :], chance, 1 - chance), axis=2)
        return -np.log(likelihood @ weights).sum()

    return nll, [1.0, 0.8, 1.3, -0.2, 0.1, 0.5]


@case
def serial_interval(rng):
    days, counts = np.arange(12), rng.poisson(5, 11)

    def nll(p):
        delay = stats.gamma(a=p[0], scale=p[1])
        return -np.dot(counts, np.log(np.diff(delay.cdf(days)) / delay.cdf(days[-1])))

    return nll, [2.5, 1.8]


@case
def hawkes_process(rng):
    times = np.sort(rng.uniform(0, 20, 25))

    def nll(p, times, horizon):
        mu, alpha, beta = np.abs(p)
        carried = [0]
        for gap in np.diff(times):
            carried.append(np.exp(-beta * gap) * (1 + carried[-1]))
        expected = mu * horizon - alpha / beta * np.expm1(-beta * (horizon - times)).sum()
        return expected - np.sum(np.log(mu + alpha * np.array(carried)))

    return partial(nll, times=times, horizon=20), [0.8, 0.4, 1.5]


@case
def wind_farm(rng):
    power = scipy.interpolate.interp1d([0, 3, 8, 12, 25], [0, 0, 1, 3, 3])

    def shortfall(layout):
        x, y = layout.reshape(2, -1)
        deficits = np.zeros(len(x))
        for i, j in itertools.permutations(range(len(x)), 2):
            if x[j] > x[i]:
                width = 1 + 0.1 * (x[j] - x[i])
                deficits[j] += (0.5 / width**2 * np.exp(-(((y[j] - y[i]) / width) ** 2))) ** 2
        return -float(np.sum(power(10 * (1 - np.sqrt(deficits + 1e-12)))))

    return shortfall, [1, 5, 9, 0.2, 0.9, -0.4]


@case
def galaxy_profile(rng):
    yy, xx = np.mgrid[:7, :7]

    def image(p):
        radius = np.hypot(xx - p[0], (yy - p[1]) / 0.7)
        light = np.exp(-(2 * p[2] - 1 / 3) * (radius / 2) ** (1 / p[2])) / special.gamma(2 * p[2])
        return scipy.ndimage.gaussian_filter(light, 0.8).flatten()

    return image, [3.2, 2.7, 1.5]


@case
def blurred_by_a_kernel(rng):
    scene = rng.random((6, 5))

    def blurred(p):
        offsets = np.arange(-1, 2)
        kernel = np.exp(-np.add.outer(offsets**2 / p[0], offsets**2 / p[1]))
        return scipy.signal.convolve2d(scene, kernel / kernel.sum(), mode="same").ravel()

    return blurred, [0.8, 1.4]


def rotated_sensor(rng):
    readings = rng.normal(size=(5, 3))

    def residuals(angles):
        rotation = scipy.spatial.transform.Rotation.from_rotvec(angles)
        return (rotation.apply(readings) - readings[::-1]).ravel()

    return residuals, [0.2, -0.4, 0.3]


@case
def heat_capacity_by_quadrature(rng):
    def capacity(p):
        def debye(T):
            area, _ = scipy.integrate.quad(
                lambda u: u**4 * np.exp(u) / np.expm1(u) ** 2, 0, p[0] / T
            )
            return p[1] * (T / p[0]) ** 3 * area

        return [debye(T) for T in (20, 80, 300)]

    return capacity, [340.0, 75.0]


@pytest.mark.parametrize(
    ("make", "cause"), [(spin_levels, "complex"), (rotated_sensor, "from_rotvec")]
)
def test_objective_beyond_the_rules(make, cause):
    with pytest.raises(talweg.TraceError, match=cause):
        talweg.compile(*make(np.random.default_rng(5)))


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize("make", CASES, ids=lambda make: make.__name__)
def test_objective(make):
    fun, x0 = make(np.random.default_rng(5))
    assert_compiles(fun, x0, rtol=1e-9)
