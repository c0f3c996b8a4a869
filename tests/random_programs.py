"""Seeded linear and integer programs, as keyword arguments of linprog."""

import numpy as np


def general(seed, *, integers=False):
    """Small and often degenerate, with dependent and empty rows; a third have no optimum."""
    rng = np.random.default_rng(seed)
    largest = 12 if integers else 30
    m, n = rng.integers(0, largest), rng.integers(1, largest)

    def sometimes(size, *shares):
        return rng.random(size) < rng.choice(shares)

    A = rng.integers(-5, 6, (m, n)) * sometimes((m, n), 0.15, 0.4, 1.0) * 1.0
    if rng.random() < 0.3:
        A *= rng.random((m, n)).round(2)
    if m > 2 and rng.random() < 0.4:
        A[-1] = A[0] - 2 * A[1]
    x = rng.integers(-3, 4, n) * sometimes(n, 0.7)
    lower = np.where(sometimes(n, 0.6, 1), x - rng.integers(0, 3, n), -np.inf)
    upper = np.where(sometimes(n, 0.3, 0.7, 1), x + rng.integers(0, 4, n), np.inf)
    equations = int(m * rng.choice([0, 0.2, 0.6]))
    b = A @ x + rng.integers(0, 8, m) / 2 * sometimes(m, 0.6) * (np.arange(m) >= equations)
    b -= rng.integers(0, 8, m) * sometimes(m, 0, 0, 0.3)
    codes = np.zeros(n, int)
    if integers:
        codes = rng.choice([0, 1, 1, 1] if rng.random() < 0.8 else [0, 1, 2, 3], n)
        lower = np.choose(codes, [lower, np.maximum(lower, -20), abs(x), abs(x)])
        upper = np.choose(codes, [upper, np.minimum(upper, 20), lower + 3, lower + 3])
    return {
        "c": rng.integers(-6, 7, n) * sometimes(n, 0.3, 1) * 1.0,
        "A_ub": A[equations:],
        "b_ub": b[equations:],
        "A_eq": A[:equations],
        "b_eq": b[:equations],
        "bounds": np.column_stack([lower, upper]),
        "integrality": codes,
    }


def in_other_units(program, seed, decades):
    """The program with each row and continuous variable rescaled, and the objective's factor."""
    rng = np.random.default_rng(seed)

    def factors(size=None):
        return 10 ** rng.uniform(-decades, decades, size)

    columns, objective = (
        np.where(program["integrality"] % 2, 1, factors(program["c"].size)),
        factors(),
    )
    scaled = program | {"c": program["c"] * columns * objective}
    scaled["bounds"] = program["bounds"] / columns[:, None]
    for kind in ("ub", "eq"):
        rows = factors(program[f"b_{kind}"].size)
        scaled[f"A_{kind}"] = rows[:, None] * program[f"A_{kind}"] * columns
        scaled[f"b_{kind}"] = rows * program[f"b_{kind}"]
    return scaled, objective


def knapsacks(seed, size):
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 60, (3, size)) * (rng.random((3, size)) < 0.8)
    return {
        "c": -(weights.mean(axis=0) + rng.integers(1, 30, size)).round(),
        "A_ub": weights,
        "b_ub": weights.sum(axis=1) // 3,
        "bounds": (0, 1),
        "integrality": 1,
    }


def lot_sizing(seed, size):
    """Production, stock and set-ups of two items in each of `size // 2` periods."""
    rng = np.random.default_rng(seed)
    periods = size // 2
    n = 2 * periods
    eye, zero = np.eye(n), np.zeros((n, n))
    carry = np.kron(np.eye(2), np.eye(periods, k=-1) - np.eye(periods))
    shared = np.hstack([np.eye(periods), np.eye(periods), np.zeros((periods, 2 * n))])
    return {
        "c": np.concatenate([np.zeros(n), rng.uniform(1, 3, n), rng.integers(100, 400, n)]),
        "A_ub": np.vstack([np.hstack([eye, zero, -1000 * eye]), shared]),
        "b_ub": np.concatenate([np.zeros(n), np.full(periods, 220)]),
        "A_eq": np.hstack([eye, carry, zero]),
        "b_eq": rng.integers(10, 90, n),
        "bounds": [(0, None)] * (2 * n) + [(0, 1)] * n,
        "integrality": np.repeat([0, 0, 1], n),
    }


def fixed_charge(seed, size):
    """Transport with a charge for each route that is used."""
    rng = np.random.default_rng(seed)
    sources, sinks = 3 + size // 30, size // 4
    n = sources * sinks
    demand = rng.integers(5, 30, sinks)
    sent, received = np.kron(np.eye(sources), np.ones(sinks)), np.tile(np.eye(sinks), sources)
    return {
        "c": np.concatenate([rng.integers(1, 8, n), rng.integers(30, 120, n)]),
        "A_ub": np.block([[sent, 0 * sent], [np.eye(n), -1e6 * np.eye(n)]]),
        "b_ub": np.concatenate([np.full(sources, 1.1 * demand.sum() / sources), np.zeros(n)]),
        "A_eq": np.hstack([received, 0 * received]),
        "b_eq": demand,
        "bounds": [(0, None)] * n + [(0, 1)] * n,
        "integrality": np.repeat([0, 1], n),
    }


def whole_numbers(seed, size):
    """General integers with no upper bounds, and coefficients of both signs."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-9, 30, (size // 3, size // 2)) / rng.choice([1, 10])
    return {
        "c": rng.integers(5, 40, size // 2),
        "A_ub": -A,
        "b_ub": -A @ rng.uniform(0, 4, size // 2),
        "integrality": rng.random(size // 2) < 0.85,
    }


FAMILIES = [knapsacks, lot_sizing, fixed_charge, whole_numbers]
