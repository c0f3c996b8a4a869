"""The twelve workloads, beside SciPy and the other peers."""

import functools
import importlib.util
import math
import statistics
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import peers
import scipy.optimize
from peer_jax import optimistix_on_jax
from problems import LinearProgram
from tables import duration, table, times, verdict
from timing import as_good, blas_threads, race, require, timed
from workloads import WORKLOADS

import talweg

WHOLE, KERNEL, UNCOMPILED, SCIPY = "talweg", "on a `Kernel`", "`compile=False`", "SciPy"
NLOPT, JAX_FIRST, JAX_WARM = "NLopt", "JAX, first call", "JAX, warm"
# The column, the module that it needs, and its ways to solve a problem.
PEERS = [
    ("SciPy, gradients", "scipy", peers.scipy_with_gradients),
    (NLOPT, "nlopt", peers.nlopt_with_gradients),
    ("iminuit", "iminuit", peers.iminuit_with_gradients),
    ("lmfit", "lmfit", peers.lmfit_with_gradients),
    ("highspy", "highspy", peers.highs),
    (JAX_WARM, "optimistix", optimistix_on_jax),
]
TOLERANCES = [1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e-14, 1e-18]


@dataclass
class Entry:
    call: Callable | None
    loss: float
    seconds: float
    setting: str = ""
    accurate: bool = True


def _attempt(problem, call, setting=""):
    seconds, answer = timed(call)
    return Entry(call, float(np.nan_to_num(problem.loss(answer), nan=math.inf)), seconds, setting)


def _tuned(problem, ways, best):
    """A peer's fastest accurate setting, or else its most accurate; and its quickest first call."""
    tried = []
    for name, solve in ways:
        attempts = []
        for tolerance in TOLERANCES:
            try:
                attempts.append(_attempt(problem, functools.partial(solve, tolerance), name))
            except Exception as error:  # NLopt reports a failed line search in this way.
                print(f"  {name} at {tolerance:g}: {error!r:.200}", file=sys.stderr)
                break
            if as_good(attempts[-1].loss, best):
                break
        if attempts:
            entry = min(attempts, key=lambda attempt: attempt.loss)
            first_call, entry.seconds = attempts[0].seconds, timed(entry.call)[0]
            if entry.seconds < 0.01:
                entry.seconds = min(timed(entry.call)[0] for _ in range(8))
            tried.append((entry, first_call))
    if not tried:
        return None, None
    accurate = [pair for pair in tried if as_good(pair[0].loss, best)]
    accurate = accurate or [min(tried, key=lambda pair: pair[0].loss)]
    fastest = min((entry for entry, _ in accurate), key=lambda entry: entry.seconds)
    return fastest, min(first for _, first in accurate)


def _check_gradient(problem):
    """A wrong hand-written gradient would slow the peers down."""
    if getattr(problem, "value_and_gradient", None) is None:
        return
    rng = np.random.default_rng(0)
    x, step = problem.start + 0.01 * rng.random(len(problem.start)), 1e-6
    direction = rng.normal(size=x.size)
    function = problem.fun if peers.is_constrained(problem) else problem.loss
    slope = (function(x + step * direction) - function(x - step * direction)) / (2 * step)
    value, gradient = problem.value_and_gradient(x)
    right = np.allclose([value, gradient @ direction], [function(x), slope], rtol=1e-5)
    require(right, "a hand-written gradient is wrong")


def _measure(problem, effort):
    _check_gradient(problem)
    calls = {WHOLE: lambda: problem.solve(talweg), SCIPY: lambda: problem.solve(scipy.optimize)}
    if not isinstance(problem, LinearProgram):
        calls[KERNEL] = problem.on_kernel()
        calls[UNCOMPILED] = lambda: problem.solve(talweg, compile=False)
    with blas_threads(1):
        entries = {name: _attempt(problem, call) for name, call in calls.items()}
        best = min(entry.loss for entry in entries.values())
        for name, module, ways in PEERS:
            if importlib.util.find_spec(module):
                entry, first_call = _tuned(problem, ways(problem), best)
                if entry and name == JAX_WARM:
                    entries[JAX_FIRST] = Entry(None, entry.loss, first_call)
                if entry:
                    entries[name] = entry
    least = race({name: entry.call for name, entry in entries.items() if entry.call}, effort)
    best = min(entry.loss for entry in entries.values())
    for name, entry in entries.items():
        entry.seconds = min(entry.seconds, least.get(name, math.inf))
        entry.accurate = as_good(entry.loss, best)
    return entries


def _cell(entry):
    return "" if entry is None else duration(entry.seconds) + ("" if entry.accurate else " †")


def _speedup(entries, name=WHOLE):
    """A time counts only if the answer is no worse than SciPy's."""
    if name not in entries:
        return None
    ours, theirs = entries[name], entries[SCIPY]
    return theirs.seconds / ours.seconds if as_good(ours.loss, theirs.loss) else 0.0


def _beside_scipy(results):
    rows = []
    for workload, entries in results.items():
        row = [f"`{workload}`", _cell(entries[SCIPY])]
        for name in (WHOLE, KERNEL, UNCOMPILED):
            ratio = _speedup(entries, name)
            shown = "" if ratio is None else times(ratio) if ratio else "worse answer"
            row += [_cell(entries.get(name)), shown]
        rows.append(row)
    header = ["workload", SCIPY, WHOLE, "speed-up", KERNEL, "speed-up", UNCOMPILED, "speed-up"]
    return table(header, rows)


def _peer_columns(results):
    names = [*(name for name, _, _ in PEERS[:-1]), JAX_FIRST, JAX_WARM]
    return [name for name in names if any(name in entries for entries in results.values())]


def _columns(results, names, cell):
    rows = [
        [f"`{workload}`", *(cell(entries.get(name)) for name in names)]
        for workload, entries in results.items()
    ]
    return table(["workload", *names], rows)


def _contest(claim, results, ours, rivals):
    """A row on whether `ours` beats the rivals. A rival's worse answer is no excuse for a loss."""
    losses, contests = [], 0
    for workload, entries in results.items():
        for rival in rivals:
            if ours not in entries or rival not in entries:
                continue
            contests += 1
            mine, theirs = entries[ours], entries[rival]
            if not as_good(mine.loss, theirs.loss):
                losses.append(f"`{workload}` to {rival} (worse answer)")
            elif mine.seconds > theirs.seconds:
                ratio = times(mine.seconds / theirs.seconds)
                losses.append(f"`{workload}` to {rival}{'' if theirs.accurate else ' †'} ({ratio})")
    if not contests:
        return [claim, "no such peer is installed", "not measured"]
    lost = "; loses " + "; ".join(losses) if losses else ""
    return [claim, f"wins {contests - len(losses)} of {contests}{lost}", verdict(not losses)]


def _targets(results):
    ratios = {workload: _speedup(entries) for workload, entries in results.items()}
    worst = min(ratios, key=ratios.get)
    mean = statistics.geometric_mean(ratios.values()) if ratios[worst] else 0.0
    first_calls = [SCIPY, *(name for name in _peer_columns(results) if name != JAX_WARM)]
    least = f"{times(ratios[worst])} on `{worst}`"
    rows = [
        ["30 times SciPy as a geometric mean", times(mean), verdict(mean >= 30)],
        ["At least 5 times SciPy on each", least, verdict(ratios[worst] >= 5)],
        _contest("The whole call beats every peer's first call", results, WHOLE, first_calls),
        _contest("A ready `Kernel` beats warm JAX and NLopt", results, KERNEL, [JAX_WARM, NLOPT]),
        _contest("`compile=False` is no slower than SciPy", results, UNCOMPILED, [SCIPY]),
    ]
    return table(["target", "measured", ""], rows)


def run(effort):
    results = {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # Peers overflow on trial steps, and warn of tolerances.
        for workload, make in WORKLOADS.items():
            print(workload, file=sys.stderr, flush=True)
            results[workload] = _measure(make(), effort)
    names = _peer_columns(results)
    yield "targets", _targets(results)
    yield "scipy", _beside_scipy(results)
    yield "peers", _columns(results, [WHOLE, KERNEL, *names], _cell)
    tuned = [name for name in names if name != JAX_FIRST]
    yield "settings", _columns(results, tuned, lambda entry: entry.setting if entry else "")
