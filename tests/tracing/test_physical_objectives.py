"""Objectives from science and engineering, written with no thought for tracing."""

import itertools
import math
from collections import namedtuple
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pytest
from numpy.linalg import norm

from compiled import compiles

pd = pytest.importorskip("pandas")
scipy = pytest.importorskip("scipy")
special, stats = scipy.special, scipy.stats


@compiles
def test_thin_film_reflectance(rng):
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


@compiles
def test_robot_arm(rng):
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


@compiles
def test_voigt_line(rng):
    x = np.linspace(-8, 8, 41)

    def voigt(p):
        z = (x - p[0] + 1j * p[2]) / (p[1] * np.sqrt(2))
        return np.real(special.wofz(z)) / (p[1] * np.sqrt(2 * np.pi))

    return voigt, [0.3, 0.9, 0.4]


@compiles
def test_reconvolved_decay(rng):
    t = np.arange(64) * 0.1
    response = np.exp(-((t - 1) ** 2) / 0.05)

    def model(p):
        decay = p[0] * np.exp(-t / p[1])
        shifted = np.interp(t - p[2], t, response)
        return np.fft.ifft(np.fft.fft(decay) * np.fft.fft(shifted)).real

    return model, [3.0, 1.2, 0.04]


@compiles
def test_pumping_test(rng):
    t = np.geomspace(0.01, 10, 15)
    return lambda p: 5 / (4 * np.pi * p[0]) * special.exp1(p[1] / (4 * p[0] * t)), [2.0, 0.6]


@compiles
def test_rainfall_runoff(rng):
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


@compiles
def test_epidemic_by_runge_kutta(rng):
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


@compiles
def test_compartments_by_exponential(rng):
    def plasma(k):
        rates = np.array([[-k[0] - k[1], k[2]], [k[1], -k[2]]])
        return [scipy.linalg.expm(rates * t).dot([100, 0])[0] for t in (0.5, 2, 12)]

    return plasma, [0.3, 0.5, 0.2]


@compiles
def test_truss(rng):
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


@compiles
def test_nonlinear_heat_plate(rng):
    def residual(flat):
        u = np.pad(flat.reshape(3, 3), 1, mode="constant")
        u[0, :] = 1
        laplacian = sum(np.roll(u, s, axis=k) for s in (1, -1) for k in (0, 1)) - 4 * u
        return (laplacian + 0.1 * np.exp(u))[1:-1, 1:-1].ravel()

    return residual, rng.uniform(0.2, 0.8, 9)


@compiles
def test_charges_on_a_sphere(rng):
    def energy(flat):
        points = flat.reshape(-1, 3)
        points /= norm(points, axis=1)[:, None]
        gaps = np.sqrt(((points[:, None] - points[None]) ** 2).sum(-1))
        np.fill_diagonal(gaps, np.inf)
        return (1 / gaps).sum() / 2

    return lambda x: energy(x.copy()), rng.normal(size=12)


@compiles
def test_variational_qubits(rng):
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


@compiles
def test_spin_levels(rng):
    Sx, Sy = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])
    return lambda p: np.linalg.eigvalsh(p[0] * Sx + p[1] * Sy + np.diag([1, -2])), [0.4, 0.9]


@compiles
def test_camera_pose(rng):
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


@compiles
def test_loop_shaping(rng):
    s = 1j * np.logspace(-1, 2, 20)

    def peak(gains):
        loop = np.polyval(gains, s) / s / np.polyval([1, 3, 3, 1], s) * np.exp(-0.1 * s)
        return np.max(20 * np.log10(np.abs(1 / (1 + loop)))) + np.unwrap(np.angle(loop))[-1] / 50

    return peak, [0.8, 2.0, 0.9]


@compiles
def test_activity_coefficients(rng):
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


@compiles
def test_pipe_network(rng):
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


@compiles
def test_wind_farm(rng):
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


@compiles
def test_galaxy_profile(rng):
    yy, xx = np.mgrid[:7, :7]

    def image(p):
        radius = np.hypot(xx - p[0], (yy - p[1]) / 0.7)
        light = np.exp(-(2 * p[2] - 1 / 3) * (radius / 2) ** (1 / p[2])) / special.gamma(2 * p[2])
        return scipy.ndimage.gaussian_filter(light, 0.8).flatten()

    return image, [3.2, 2.7, 1.5]


@compiles
def test_blurred_by_a_kernel(rng):
    scene = rng.random((6, 5))

    def blurred(p):
        offsets = np.arange(-1, 2)
        kernel = np.exp(-np.add.outer(offsets**2 / p[0], offsets**2 / p[1]))
        return scipy.signal.convolve2d(scene, kernel / kernel.sum(), mode="same").ravel()

    return blurred, [0.8, 1.4]


@compiles
def test_rotated_sensor(rng):
    readings = rng.normal(size=(5, 3))

    def residuals(angles):
        rotation = scipy.spatial.transform.Rotation.from_rotvec(angles)
        return (rotation.apply(readings) - readings[::-1]).ravel()

    return residuals, [0.2, -0.4, 0.3]


@compiles
def test_heat_capacity_by_quadrature(rng):
    def capacity(p):
        def debye(T):
            area, _ = scipy.integrate.quad(
                lambda u: u**4 * np.exp(u) / np.expm1(u) ** 2, 0, p[0] / T
            )
            return p[1] * (T / p[0]) ** 3 * area

        return [debye(T) for T in (20, 80, 300)]

    return capacity, [340.0, 75.0]


@compiles
def test_closest_points(rng):
    model, scan = rng.normal(size=(20, 3)), rng.normal(size=(8, 3))
    tree = scipy.spatial.cKDTree(model)
    mounting = scipy.spatial.transform.Rotation.from_euler("zx", [30, 10], degrees=True)

    def gaps(pose):
        turn = scipy.spatial.transform.Rotation.from_rotvec(pose[:3])
        return tree.query((mounting.inv() * turn).apply(scan) + pose[3:])[0]

    return gaps, [0.1, -0.2, 0.3, 0.5, 0.4, 0.2]
