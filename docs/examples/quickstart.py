"""Fits a line to the stopping distances of cars (Ezekiel, 1930; R's `cars`)."""

import numpy as np

import talweg

# fmt: off
speed = np.array([
    4, 4, 7, 7, 8, 9, 10, 10, 10, 11, 11, 12, 12, 12, 12, 13, 13, 13, 13, 14, 14, 14, 14, 15, 15,
    15, 16, 16, 17, 17, 17, 18, 18, 18, 18, 19, 19, 19, 20, 20, 20, 20, 20, 22, 23, 24, 24, 24, 24,
    25,
])
dist = np.array([
    2, 10, 4, 22, 16, 10, 18, 26, 34, 17, 28, 14, 20, 24, 28, 26, 34, 34, 46, 26, 36, 60, 80, 20,
    26, 54, 32, 40, 32, 40, 50, 42, 56, 76, 84, 36, 46, 68, 32, 48, 52, 56, 64, 66, 54, 70, 92, 93,
    120, 85,
])
# fmt: on


def mean_squared_error(line: np.ndarray) -> float:
    intercept, slope = line
    return np.mean((intercept + slope * speed - dist) ** 2)


# As with SciPy, but the function is compiled and its derivatives are exact.
print(talweg.minimize(mean_squared_error, [0, 0]), end="\n\n")

# As with R's nls: the same line, with standard errors.
cars = {"speed": speed, "dist": dist}
print(talweg.fit("dist ~ a + b*speed", data=cars, start={"a": 0, "b": 0}).summary())
