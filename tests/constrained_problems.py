"""Problems with known solutions. Numbers refer to Hock and Schittkowski's collection (1981)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Classic(NamedTuple):
    name: str
    fun: Callable
    x0: list
    best: float
    eq: Callable | None = None
    ineq: Callable | None = None
    bounds: list | None = None
    other_minima: tuple = ()

    def constraints(self):
        kinds = (("eq", self.eq), ("ineq", self.ineq))
        return [{"type": kind, "fun": fun} for kind, fun in kinds if fun]


CLASSICS = [
    Classic("6", lambda x: (1 - x[0]) ** 2, [-1.2, 1], 0, eq=lambda x: 10 * (x[1] - x[0] ** 2)),
    Classic(
        "7",
        lambda x: np.log(1 + x[0] ** 2) - x[1],
        [2, 2],
        -np.sqrt(3),
        eq=lambda x: (1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4,
    ),
    Classic(
        "26, singular",
        lambda x: (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 4,
        [-2.6, 2, 2],
        0,
        eq=lambda x: (1 + x[1] ** 2) * x[0] + x[2] ** 4 - 3,
    ),
    Classic(
        "34",
        lambda x: -x[0],
        [0, 1.05, 2.9],
        -np.log(np.log(10)),
        ineq=lambda x: x[1:] - np.exp(x[:2]),
        bounds=[(0, 100), (0, 100), (0, 10)],
    ),
    Classic(
        "37",
        lambda x: -x[0] * x[1] * x[2],
        [10, 10, 10],
        -3456,
        ineq=lambda x: 72 - x[0] - 2 * x[1] - 2 * x[2],
        bounds=[(0, 42)] * 3,
    ),
    Classic(
        "39",
        lambda x: -x[0],
        [2, 2, 2, 2],
        -1,
        eq=lambda x: np.array([x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2]),
    ),
    Classic(
        "61, inconsistent at the start",
        lambda x: x**2 @ [4, 2, 2] + x @ [-33, 16, -24],
        [0, 0, 0],
        -143.6461422,
        eq=lambda x: np.array([3 * x[0] - 2 * x[1] ** 2 - 7, 4 * x[0] - x[2] ** 2 - 11]),
        other_minima=(-81.9190961,),  # On the branch where x[1] is positive.
    ),
    Classic(
        "71",
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        17.0140173,
        eq=lambda x: x @ x - 40,
        ineq=lambda x: np.prod(x) - 25,
        bounds=[(1, 5)] * 4,
    ),
    Classic(
        "106, badly scaled",
        lambda x: x[:3].sum(),
        [5000, 5000, 5000, 200, 350, 150, 225, 425],
        7049.248021,
        ineq=lambda x: np.array(
            [
                1 - (x[3] + x[5]) / 400,
                1 - (x[4] + x[6] - x[3]) / 400,
                1 - (x[7] - x[4]) / 100,
                x[0] * x[5] - 833.33252 * x[3] - 100 * x[0] + 83333.333,
                x[1] * x[6] - 1250 * x[4] - x[1] * x[3] + 1250 * x[3],
                x[2] * x[7] - 1250000 - x[2] * x[4] + 2500 * x[4],
            ]
        ),
        bounds=[(100, 1e4), (1e3, 1e4), (1e3, 1e4)] + [(10, 1e3)] * 5,
    ),
    Classic(
        "Maratos",
        lambda x: 2 * (x @ x - 1) - x[0],
        [np.cos(1), np.sin(1)],
        -1,
        eq=lambda x: x @ x - 1,
    ),
    Classic(
        "Waechter and Biegler",
        lambda x: x[0],
        [-2, 1, 1],
        1,
        eq=lambda x: np.array([x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5]),
        bounds=[(None, None), (0, None), (0, None)],
    ),
]
