"""Readers and models for NIST's Statistical Reference Datasets."""

import numpy as np
from numpy import arctan, cos, exp, pi, sin


def _cycle(x, period, a, b):
    return a * cos(2 * pi * x / period) + b * sin(2 * pi * x / period)


def _bump(x, height, centre, width):
    return height * exp(-(((x - centre) / width) ** 2))


_FAMILIES = {
    "Bennett5": lambda x, a, b, c: a * (b + x) ** (-1 / c),
    "BoxBOD Misra1a": lambda x, a, b: a * (1 - exp(-b * x)),
    "Chwirut1 Chwirut2": lambda x, a, b, c: exp(-a * x) / (b + c * x),
    "DanWood": lambda x, a, b: a * x**b,
    "ENSO": lambda x, a, *b: a + _cycle(x, 12, *b[:2]) + _cycle(x, *b[2:5]) + _cycle(x, *b[5:]),
    "Eckerle4": lambda x, a, b, c: a / b * exp(-0.5 * ((x - c) / b) ** 2),
    "Gauss1 Gauss2 Gauss3": lambda x, a, k, *b: (
        a * exp(-k * x) + _bump(x, *b[:3]) + _bump(x, *b[3:])
    ),
    "Hahn1 Thurber": lambda x, a, b, c, d, e, f, g: (
        (a + x * (b + x * (c + x * d))) / (1 + x * (e + x * (f + x * g)))
    ),
    "Kirby2": lambda x, a, b, c, d, e: (a + x * (b + x * c)) / (1 + x * (d + x * e)),
    "Lanczos1 Lanczos2 Lanczos3": lambda x, a, k, b, m, c, n: (
        a * exp(-k * x) + b * exp(-m * x) + c * exp(-n * x)
    ),
    "MGH09": lambda x, a, b, c, d: a * x * (x + b) / (x * (x + c) + d),
    "MGH10": lambda x, a, b, c: a * exp(b / (x + c)),
    "MGH17": lambda x, a, b, c, k, m: a + b * exp(-k * x) + c * exp(-m * x),
    "Misra1b": lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a, b: a * b * x / (1 + b * x),
    "Nelson": lambda x, a, b, c: a - b * x[0] * exp(-c * x[1]),
    "Rat42": lambda x, a, b, c: a / (1 + exp(b - c * x)),
    "Rat43": lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d),
    "Roszman1": lambda x, a, b, c, d: a - b * x - arctan(c / (x - d)) / pi,
}
NONLINEAR = {name: model for names, model in _FAMILIES.items() for name in names.split()}
LINEAR = ["Filip", "Longley", "NoInt1", "NoInt2", "Norris", "Pontius"]
LINEAR += [f"Wampler{k}" for k in range(1, 6)]


def read_nonlinear(folder, name):
    """x, y, the two starts, the certified values and their standard errors."""
    lines = (folder / "nist-nls" / f"{name}.dat").read_text().splitlines()
    table = np.array([line.split()[2:] for line in lines[40:52] if "=" in line], float).T
    y, *x = np.loadtxt(lines[60:]).T
    x, y = (np.array(x), np.log(y)) if name == "Nelson" else (x[0], y)
    return x, y, table[:2], table[2], table[3]


def read_linear(folder, name):
    """The design matrix, y, the certified values and their standard errors."""
    lines = (folder / "nist-lls" / f"{name}.dat").read_text().splitlines()
    rows = [row for row in map(str.split, lines[30:45]) if row and row[0][1:].isdigit()]
    values, errors = np.array([row[1:] for row in rows], float).T
    y, *x = np.loadtxt([line for line in lines[60:] if line.strip()]).T
    if name == "Longley":
        return np.column_stack([np.ones(len(y)), *x]), y, values, errors
    return x[0][:, None] ** np.array([int(row[0][1:]) for row in rows]), y, values, errors


def digits(found, certified):
    """The correct digits of the worst entry, up to the 15 that NIST gives."""
    return -np.log10(max(np.max(np.abs(found / certified - 1)), 1e-15))
