"""What talweg itself costs: import, Python evaluations, failed traces, progress bars and Ctrl-C."""

import contextlib
import importlib.util
import io
import signal
import subprocess
import sys
import threading
from time import perf_counter

import large
import numpy as np
import workloads
from scipy import special
from tables import duration, table, verdict
from timing import overhead, race, require

import talweg


def _imports(effort):
    def after_numpy(statement):
        program = f"import time, numpy\nt = time.perf_counter()\n{statement}\n"
        command = [sys.executable, "-c", program + "print(time.perf_counter() - t)"]
        return min(float(subprocess.check_output(command)) for _ in range(1 + effort.rounds // 2))

    bare = after_numpy("import talweg")
    yield ["`import talweg`, after NumPy", duration(bare), f"under 30 ms: {verdict(bare < 0.03)}"]
    first = after_numpy("import talweg; talweg.minimize(lambda x: x @ x, [1.0, 2.0])")
    yield ["That and a first `minimize`, which loads its modules", duration(first), ""]


def _python_evaluations(effort):
    # The cheaper the function, the less its own noise hides what is left after subtracting it.
    def f(x):
        total, previous = 0.0, 1.0
        for entry in x.tolist():
            gap = entry - previous * previous
            total += gap * gap
            previous = entry
        return total

    start = np.zeros(10)
    for method in ("BFGS", "L-BFGS-B", "Nelder-Mead"):
        points = []

        def solve(function=f, method=method):
            talweg.minimize(function, start, method=method, compile=False)

        def bare(points=points):
            for x in points:
                f(x)

        solve(lambda x, points=points: points.append(x.copy()) or f(x))
        seconds = race({"solve": solve, "bare": bare}, effort)
        cost = (seconds["solve"] - seconds["bare"]) / len(points)
        name = f"{method}'s own cost per Python evaluation, 10 variables"
        yield [name, duration(cost), f"under 2 µs: {verdict(cost < 2e-6)}"]


def _extra(name, plain, costly, share, effort):
    seconds, extra = overhead(plain, costly, effort)
    measured = f"{extra:+.1%} on {duration(seconds)}"
    return [name, measured, f"under {share:.0%}: {verdict(extra < share)}"]


def _failed_traces(effort):
    for points in (10, 10_000):
        t = np.linspace(-5, 5, points)

        def f(p, t=t):  # The trace fails at the last operation.
            return np.sum((workloads.peak(t, *p) - np.cos(t)) ** 2) + special.ber(p[3]) ** 2

        def solve(compile="auto", f=f):
            settings = {"method": "Nelder-Mead", "options": {"maxfev": 100}, "compile": compile}
            return talweg.minimize(f, large.PEAK_START, **settings)

        require(solve().execution == "python", "the function that should fall back has compiled")
        name = f"A failed trace, in a solve of 100 evaluations on {points:,} points"
        yield _extra(name, lambda solve=solve: solve(False), solve, 0.1, effort)


def _progress_bars(effort):
    if not importlib.util.find_spec("tqdm"):
        return
    cases = {
        "L-BFGS-B": lambda **settings: large.limited_memory(
            1000, 3000 // effort.shrink, **settings
        ),
        "`fit_many`": lambda **settings: large.fit_many(50_000 // effort.shrink, **settings),
    }
    for name, make in cases.items():
        with contextlib.redirect_stderr(io.StringIO()):
            row = _extra(f"`progress=True` in {name}", make(), make(progress=True), 0.02, effort)
        yield row


def _time_to_stop(solve, delay):
    timer = threading.Timer(delay, signal.raise_signal, [signal.SIGINT])
    # A process started in the background inherits an order to ignore this signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    due = perf_counter() + delay
    try:
        timer.start()
        solve()
    except KeyboardInterrupt:
        return perf_counter() - due
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    raise RuntimeError("the solve ended without being interrupted")


def _interrupts(effort):
    dense = workloads.rosenbrock(2000)
    t, Y = large.peaks(1)
    rows = np.broadcast_to(Y, (2_000_000, 64))
    # Cornuéjols and Dawande's market split, which branch and bound cannot finish.
    shares = np.random.default_rng(15).integers(0, 100, (6, 50))
    split = talweg.LinearConstraint(shares, shares.sum(axis=1) // 2, shares.sum(axis=1) // 2)
    binary = {"integrality": np.ones(50), "bounds": talweg.Bounds(0, 1)}
    solves = {
        "L-BFGS-B, 100,000 variables": large.limited_memory(100_000, 5000),
        "BFGS, 2,000 variables": lambda: talweg.minimize(dense.fun, dense.start, method="BFGS"),
        "`fit_many`": lambda: talweg.fit_many(workloads.peak, t, rows, large.PEAK_START),
        "`milp`": lambda: talweg.milp(
            np.zeros(50), constraints=split, options={"time_limit": 10}, **binary
        ),
    }
    for name, solve in solves.items():
        delays = [0.21, 0.27, 0.33][: effort.rounds]
        worst = max(_time_to_stop(solve, delay) for delay in delays)
        yield [f"Ctrl-C in {name}", duration(worst), f"under 0.2 s: {verdict(worst < 0.2)}"]


def run(effort):
    parts = (_imports, _python_evaluations, _failed_traces, _progress_bars, _interrupts)
    rows = [row for part in parts for row in part(effort)]
    yield "costs", table(["cost", "measured", "target"], rows)
