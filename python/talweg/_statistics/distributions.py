"""Tail areas and quantiles of the normal, t and chi-square distributions.

Tails are computed directly, so a tiny p-value keeps its digits. Infinite degrees of freedom turn
the t distribution into the normal.
"""

import itertools
import math
from collections.abc import Iterator

# Past this, two terms of the expansion about the normal are exact to rounding near the centre,
# while the beta function's argument is too close to 1 to keep its digits.
_NEARLY_NORMAL = 1e9


def t_two_sided(t: float, dof: float) -> float:
    """The probability of a value further from zero than t."""
    if math.isnan(t) or not dof > 0:
        return math.nan
    t = abs(t)
    if t > 1e150:
        return 0.0
    if dof >= _NEARLY_NORMAL:
        # Abramowitz & Stegun 26.7.8.
        z = t * (1 - 0.25 / dof) / math.sqrt(1 + 0.5 * t * t / dof)
        return math.erfc(z / math.sqrt(2))
    ratio = t * t / dof
    if ratio == 0:
        return 1.0
    # The incomplete beta function I_x(a, 1/2) at x = 1 / (1 + ratio).
    a, x, complement = dof / 2, 1 / (1 + ratio), ratio / (1 + ratio)
    front = math.exp(_log_gamma_ratio(a) - a * math.log1p(ratio)) * math.sqrt(complement / math.pi)
    if complement > 1.5 / (a + 2.5):
        return front / a / _continued_fraction(1.0, _beta_terms(a, 0.5, x))
    return 1 - 2 * front / _continued_fraction(1.0, _beta_terms(0.5, a, complement))


def t_critical(level: float, dof: float) -> float:
    """The t for which [-t, t] has probability `level`."""
    from statistics import NormalDist

    if not dof > 0:
        return math.nan
    tail = 1 - level
    t = -NormalDist().inv_cdf(tail / 2)
    if dof == math.inf:
        return t
    # The tail is convex and heavier than the normal's, so Newton's steps rise to the answer.
    peak = math.exp(_log_gamma_ratio(dof / 2)) / math.sqrt(dof * math.pi)
    for _ in range(200):
        density = peak * math.exp(-(dof + 1) / 2 * math.log1p(t * t / dof))
        step = (t_two_sided(t, dof) - tail) / (2 * density)
        t += step
        if step <= 1e-13 * t:
            break
    return t


def chi_square_tail(value: float, dof: float) -> float:
    """The probability of a larger value."""
    if math.isnan(value) or not dof > 0:
        return math.nan
    a, x = dof / 2, value / 2
    if x <= 0 or x == math.inf:
        return float(x <= 0)
    front = math.exp(a * math.log(x) - x - math.lgamma(a))
    if x > a + 1:
        # Legendre's fraction for the upper incomplete gamma function, in its even form.
        terms = ((k * (a - k), x - a + 2 * k + 1) for k in itertools.count(1))
        return front / _continued_fraction(x - a + 1, terms)
    term = total = 1 / a
    while term > 1e-17 * total:
        a += 1
        term *= x / a
        total += term
    return 1 - front * total


def _log_gamma_ratio(a: float) -> float:
    """log(gamma(a + 1/2) / gamma(a)). For large a, the difference of logarithms would cancel."""
    if a < 100:
        return math.lgamma(a + 0.5) - math.lgamma(a)
    return math.log(a) / 2 - 1 / (8 * a) + 1 / (192 * a**3) - 1 / (640 * a**5)


def _beta_terms(a: float, b: float, x: float) -> Iterator[tuple[float, float]]:
    """The fraction of Abramowitz & Stegun 26.5.8."""
    for m in itertools.count():
        yield -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)), 1.0
        yield (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2)), 1.0


def _continued_fraction(first: float, terms: Iterator[tuple[float, float]]) -> float:
    """first + a1 / (b1 + a2 / (b2 + ...)), by Lentz's method."""
    tiny = 1e-300
    value, upper, lower, previous = first, first, 0.0, 0.0
    for a, b in itertools.islice(terms, 1_000_000):
        upper = b + a / upper or tiny
        lower = 1 / (b + a * lower or tiny)
        change = upper * lower
        value *= change
        # Odd and even terms differ greatly in size, so one small change proves nothing.
        if abs(change - 1) + abs(previous - 1) < 1e-15:
            break
        previous = change
    return value
