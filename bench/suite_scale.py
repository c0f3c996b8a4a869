"""Large problems: speed beside NumPy and SciPy, growth with size, memory and threads."""

import large
import memory
import numpy as np
import scipy.optimize
import workloads
from tables import duration, megabytes, table, times, verdict
from timing import as_good, race, require

import talweg


def _versus(name, seconds, target):
    ratio = seconds["theirs"] / seconds["ours"]
    cells = [duration(seconds["theirs"]), duration(seconds["ours"]), times(ratio)]
    return [name, *cells, f"{target} or more: {verdict(ratio >= target)}"]


def _lstsq(effort):
    A, b = large.tall_system(100_000 // effort.shrink)
    calls = {
        "ours": lambda: talweg.lstsq(A, b).x,
        "theirs": lambda: np.linalg.lstsq(A, b, rcond=None)[0],
    }
    require(np.allclose(calls["ours"](), calls["theirs"](), 0, 1e-12), "lstsq differs from NumPy")
    return _versus(f"`lstsq`, {len(A):,} rows and 50 columns; NumPy", race(calls, effort), 3)


def _sgd(effort):
    X, y = workloads.logistic_data(32_000 // effort.shrink)
    epochs, rate = 10, 0.002

    def loss(w, X, y):
        z = X @ w
        return np.mean(np.logaddexp(0, z) - y * z)

    def ours():
        settings = {"epochs": epochs, "learning_rate": rate, "schedule": "constant", "seed": 0}
        return talweg.sgd(loss, np.zeros(20), (X, y), "adam", batch_size=32, **settings).x

    def theirs():
        rng, step = np.random.default_rng(0), 0
        w, mean, square = np.zeros((3, 20))
        for _ in range(epochs):
            order = rng.permutation(len(y))
            for batch, labels in zip(
                X[order].reshape(-1, 32, 20), y[order].reshape(-1, 32), strict=True
            ):
                gradient = (1 / (1 + np.exp(-(batch @ w))) - labels) @ batch / 32
                step += 1
                mean = 0.9 * mean + 0.1 * gradient
                square = 0.999 * square + 0.001 * gradient * gradient
                spread = np.sqrt(square / (1 - 0.999**step)) + 1e-8
                w -= rate / (1 - 0.9**step) * mean / spread
        return w

    # The two shuffle differently, so their losses agree only to within the noise of the method.
    require(loss(ours(), X, y) <= 1.005 * loss(theirs(), X, y), "sgd ends above the NumPy loop")
    name = f"`sgd`, {epochs * len(y) // 32:,} Adam steps at batch 32; a NumPy loop with a gradient"
    return _versus(name, race({"ours": ours, "theirs": theirs}, effort), 10)


def _fit_many(effort):
    t, Y = large.peaks(100_000 // effort.shrink)
    sample = Y[:300]

    def ours():
        return talweg.fit_many(workloads.peak, t, Y, large.PEAK_START).x

    def theirs():
        return [scipy.optimize.curve_fit(workloads.peak, t, y, large.PEAK_START)[0] for y in sample]

    for y, *answers in zip(sample, ours(), theirs(), strict=False):
        mine, other = (np.sum((workloads.peak(t, *p) - y) ** 2) for p in answers)
        require(as_good(mine, other), "fit_many ends above curve_fit")
    seconds = race({"ours": ours, "theirs": theirs}, effort)
    seconds["theirs"] *= len(Y) / len(sample)
    name = (
        f"`fit_many`, {len(Y):,} peaks of 64 points; a `curve_fit` loop, scaled from {len(sample)}"
    )
    return _versus(name, seconds, 150)


def _growth(effort):
    cases = [
        ("`curve_fit`, per evaluation", "points", large.peak_fit, 200_000),
        ("Logistic regression, per iteration", "rows", large.logistic, 50_000),
        ("L-BFGS-B, per iteration", "variables", large.limited_memory, 10_000),
        ("L-BFGS-B, per iteration", "variables", large.limited_memory, 100_000),
        ("Tracing a Python loop", "steps", large.traced_loop, 10_000),
        ("`fit_many`", "rows", large.fit_many, 10_000),
    ]
    rows = []
    for name, unit, make, size in cases:
        sizes = [size // effort.shrink, 10 * size // effort.shrink]
        calls = {size: make(size) for size in sizes}
        counts = {size: call() for size, call in calls.items()}
        seconds = race(calls, effort)
        measures = [([seconds[size] / counts[size] for size in sizes], duration)]
        if memory.AVAILABLE:
            measures.append(([memory.peak_bytes(make, size) for size in sizes], megabytes))
        row, growths = [name, f"{sizes[0]:,} to {sizes[1]:,} {unit}"], []
        for (small, big), shown in measures:
            growths.append(big / small)
            row += [f"{shown(small)} to {shown(big)}", times(growths[-1])]
        rows.append([*row, verdict(max(growths) <= 12)])
    measured = ["time", "growth", *(["memory", "growth"] if memory.AVAILABLE else [])]
    return table(["call", "size", *measured, "12 or less"], rows)


def _fit_memory(effort):
    if not memory.AVAILABLE:
        return "Memory is measured on Linux with glibc only."
    points = 10_000_000 // effort.shrink
    data = 2 * 8 * points
    model, fit = (memory.peak_bytes(make, points) for make in (large.peak_model, large.peak_fit))
    sizes = map(megabytes, (data, model, fit, fit - model))
    header = ["points", "data", "one call of the model", "`curve_fit`", "difference"]
    row = [f"{points:,}", *sizes, verdict(fit - model <= 2 * data)]
    return table([*header, "twice the data or less"], [row])


def _threads(effort):
    def on(count, call):
        talweg.set_num_threads(count)
        call()

    def gradient(fun, start):
        kernel = talweg.compile(fun, start)
        return lambda: kernel.jacobian(start)

    points, rows = 2_000_000 // effort.shrink, 200_000 // effort.shrink
    fit, regression = workloads.peak_fit(points), workloads.logistic(rows)
    residuals = fit.fun
    squares = gradient(lambda p: np.sum(residuals(p) ** 2), fit.start)
    likelihood = gradient(regression.fun, regression.start)
    A, b = large.tall_system(rows)
    cases = [  # The target is the executor's; a whole call also runs the user's function in NumPy.
        (f"Gradient of a peak's sum of squares, {points:,} points", squares, True),
        (f"Gradient of a logistic likelihood, {rows:,} rows", likelihood, True),
        (f"Whole `curve_fit`, {points:,} points", large.peak_fit(points), False),
        (f"Whole `lstsq`, {rows:,} rows", lambda: talweg.lstsq(A, b), False),
        (f"Whole `fit_many`, {rows // 10:,} rows", large.fit_many(rows // 10), False),
    ]
    lines = []
    for name, call, has_target in cases:
        seconds = race({n: lambda n=n, call=call: on(n, call) for n in (1, 2)}, effort)
        gain = seconds[1] / seconds[2]
        met = verdict(gain >= 1.6) if has_target else ""
        lines.append([name, duration(seconds[1]), duration(seconds[2]), times(gain), met])
    talweg.set_num_threads(None)
    return table(["call", "one thread", "two", "speed-up", "1.6 or more"], lines)


def run(effort):
    rows = [case(effort) for case in (_lstsq, _sgd, _fit_many)]
    yield "large", table(["call; peer", "peer", "talweg", "speed-up", "target"], rows)
    yield "growth", _growth(effort)
    yield "memory", _fit_memory(effort)
    yield "threads", _threads(effort)
