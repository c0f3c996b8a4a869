"""Markdown tables, and their places in docs/performance.md."""

import os
import platform
import re
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure(value):
    """Three significant digits, without an exponent."""
    rounded = abs(float(f"{value:.3g}"))
    decimals = 0 if rounded >= 100 else 1 if rounded >= 10 else 2
    return f"{value:,.{decimals}f}"


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if abs(seconds) >= size:
            return f"{figure(seconds / size)} {unit}"
    return f"{figure(seconds * 1e9)} ns"


def megabytes(count):
    return f"{figure(count / 1e6)} MB"


def times(ratio):
    return f"{figure(ratio)}\N{MULTIPLICATION SIGN}"


def verdict(met):
    return "met" if met else "**missed**"


def hardware():
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    processor = named[1] if named else platform.processor() or platform.machine()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{processor}, {cores} cores, {platform.system()} {platform.machine()}"


def publish(name, text, write):
    """Print a section, and with `write` put it between its markers on the page."""
    print(f"### {name}\n\n{text}\n", flush=True)
    if not write:
        return
    opening, closing = f"<!-- measured: {name} -->\n", "<!-- end -->"
    before, found, rest = PAGE.read_text(encoding="utf-8").partition(opening)
    if not found or closing not in rest:
        raise ValueError(f"{PAGE} has no section marked {opening.strip()}")
    after = rest[rest.index(closing) :]
    PAGE.write_text(f"{before}{opening}\n{text}\n\n{after}", encoding="utf-8")
