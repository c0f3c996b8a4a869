"""What the stored pickles hold. Run this file to store a new format version beside the old ones."""

import pickle
import sys
from pathlib import Path

import numpy as np

import talweg

T = np.arange(6.0)
Y = np.array([5.1, 3.0, 1.9, 1.1, 0.7, 0.4])


def every_structure(x):
    matrix = np.outer(x, x) + np.eye(3)
    parts = [
        np.linalg.cholesky(matrix) @ x,
        np.linalg.solve(matrix, np.cumsum(np.sort(x))),
        np.linalg.eigvalsh(matrix) + np.sum(matrix, axis=0),
        np.bincount([0, 2, 0], x) + np.interp(x, T, Y),
        [np.linalg.slogdet(matrix)[1], x.max(), np.exp(x[0]) if x[0] > 0 else x[1] ** x[2]],
    ]
    return np.concatenate(parts)


def examples():
    def bowl(x):
        return (x[0] - 1) ** 2 + (x[0] + x[1]) ** 2

    def decay(t, a, k):
        return a * np.exp(-k * t)

    fit = talweg.fit("y ~ a * exp(-k * t)", data={"t": T, "y": Y}, start={"a": 1, "k": 1})
    return {
        "result": talweg.minimize(bowl, [3, 3], method="L-BFGS-B", history=True),
        "root": talweg.root(lambda x: x**2 - 4, [1, 3]),
        "program": talweg.linprog([-1, -2], A_ub=[[1, 1]], b_ub=[1]),
        "fit": fit,
        "likelihood": talweg.mle(lambda p: -((Y - p[0]) ** 2) / 2, [0.0]),
        "bootstrap": fit.bootstrap(20),
        "many": talweg.fit_many(decay, T, [Y, 2 * Y], [1, 1]),
        "optima": talweg.multistart(lambda x: (x[0] ** 2 - 1) ** 2, [[-2], [2], [3]]),
        "comparison": talweg.compare(bowl, [3, 3], ["BFGS", "CG"]),
        "kernel": talweg.compile(lambda x: every_structure(x), [1.0, 2.0, 3.0]),
    }


if __name__ == "__main__":
    with Path(__file__).with_name(f"format-{int(sys.argv[1])}.pickle").open("xb") as file:
        pickle.dump(examples(), file, protocol=4)
