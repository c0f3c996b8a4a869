"""Runs the C++ benchmarks of a build tree, and prints their tables of docs/performance.md."""

import argparse
import json
import subprocess
from pathlib import Path

from tables import duration, hardware, publish, table, times, verdict
from timing import as_good, require

LONG_DATA = 100_000


def measure(programs, rounds, seconds):
    """The fastest run of each benchmark, by the parts of its name. The programs take turns."""
    fastest = {}
    for program in programs * rounds:
        flags = ["--benchmark_format=json", f"--benchmark_min_time={seconds}"]
        report = json.loads(subprocess.check_output([program, *flags]))
        for run in report["benchmarks"]:
            require(not run.get("error_occurred"), f"{run['name']}: {run.get('error_message')}")
            run["seconds"] = 1e-9 * run["real_time"] / run.get("units", 1)
            name = tuple(run["name"].removesuffix("/real_time").split("/"))
            if name not in fastest or run["seconds"] < fastest[name]["seconds"]:
                fastest[name] = run
    return fastest


def parts(runs):
    rows = [
        [step, f"{int(size[1]):,} {size[0]}" if size else "", duration(run["seconds"])]
        for (step, *size), run in runs.items()
    ]
    return table(["step", "size", "time"], rows)


def executor(runs):
    rows = []
    for points in sorted({int(name[2]) for name in runs}):
        ways = ("by hand", "one thread", "two threads")
        hand, one, two = (runs["Gradient", way, str(points)]["seconds"] for way in ways)
        ratios = [times(one / hand), times(one / two)]
        if points >= LONG_DATA:
            ratios[0] += f", {verdict(one <= 1.5 * hand)}"
            ratios[1] += f", {verdict(one >= 1.6 * two)}"
        rows.append([f"{points:,}", *map(duration, (hand, one, two)), *ratios])
    header = ["points", "by hand", "executor", "on two threads"]
    return table([*header, "executor over hand: 1.5 or less", "two threads: 1.6 or more"], rows)


def solves(runs):
    problems = {}
    for (problem, solver, size), run in runs.items():
        problems.setdefault((problem, int(size)), {})[solver] = run
    rows = []
    for (problem, size), solvers in problems.items():
        best = min(run["loss"] for run in solvers.values())
        for solver, run in solvers.items():
            time = duration(run["seconds"]) + ("" if as_good(run["loss"], best) else " †")
            rows.append([problem, f"{size:,}", solver, time, f"{run['loss']:.10g}"])
    return table(["problem", "variables or points", "solver", "time", "loss"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="a tree configured with -DTALWEG_BENCH=ON")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true", help="also put the tables on that page")
    mode.add_argument("--quick", action="store_true", help="only check that everything runs")
    arguments = parser.parse_args()

    def results(*names, rounds):
        folder = arguments.build / "bench" / "cpp"
        files = [path for path in folder.rglob("talweg_bench_*") if path.suffix in ("", ".exe")]
        programs = [path for name in names for path in files if path.stem == f"talweg_bench_{name}"]
        if not programs:
            parser.error(f"{folder} has no talweg_bench_{names[0]}")
        return measure(programs, *((1, 0.001) if arguments.quick else (rounds, 0.02)))

    runs = results("executor", rounds=7)
    simd = next(iter(runs.values()))["label"]
    publish("cpp-machine", f"{hardware()}; {simd}.", arguments.write)
    publish("cpp-executor", executor(runs), arguments.write)
    publish("cpp-parts", parts(results("parts", rounds=4)), arguments.write)
    publish("cpp-solves", solves(results("solves", "ceres", rounds=4)), arguments.write)


if __name__ == "__main__":
    main()
