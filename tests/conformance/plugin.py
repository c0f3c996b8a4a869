"""A pytest plugin that sorts SciPy's tests into categories and judges the counts."""

import signal
from collections import Counter, defaultdict

import pytest

from conformance.expectations import INTENDED, PRIVATE, entry_for
from conformance.swap import swap_in

SECONDS_PER_TEST = 60
REQUIRED_SHARE = 0.9
# The first three are the tests of the public API; an intended difference counts as a failure.
CATEGORIES = ("passed", "intended", "unexpected", "private", "no call", "skipped")


def category_of(name, outcome, called):
    """Where a test counts, given its outcome and whether it called a function of talweg."""
    if outcome == "skipped":
        return "skipped"
    if entry_for(name, PRIVATE):
        return "private"
    if outcome == "failed":
        return "intended" if called and entry_for(name, INTENDED) else "unexpected"
    return "passed" if called else "no call"


def share_passed(counts):
    public = sum(counts[category] for category in CATEGORIES[:3])
    return counts["passed"] / public if public else 0.0


def conforms(counts):
    return not counts["unexpected"] and share_passed(counts) >= REQUIRED_SHARE


def _out_of_time(number, frame):
    pytest.fail(f"no result after {SECONDS_PER_TEST} s")


class Conformance:
    def __init__(self):
        self.counts = defaultdict(Counter)
        self.differences = Counter()
        self.unexpected = []
        self.called = False
        self.reports = []

    @property
    def total(self):
        return sum(self.counts.values(), Counter())

    def pytest_sessionstart(self):
        swap_in(lambda: setattr(self, "called", True))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self):
        if not hasattr(signal, "SIGALRM"):
            return (yield)
        signal.signal(signal.SIGALRM, _out_of_time)
        signal.alarm(SECONDS_PER_TEST)
        try:
            return (yield)
        finally:
            signal.alarm(0)

    def pytest_runtest_logstart(self):
        self.called, self.reports = False, []

    def pytest_runtest_logreport(self, report):
        self.reports.append(report)

    def pytest_runtest_logfinish(self, nodeid):
        name = nodeid.replace(".py::", "::", 1)
        worst = min(self.reports, key=lambda report: (not report.failed, not report.skipped))
        category = category_of(name, worst.outcome, self.called)
        self.counts[name.partition("::")[0]][category] += 1
        if category == "intended":
            self.differences[entry_for(name, INTENDED)] += 1
        elif category == "unexpected":
            self.unexpected.append((name, worst))

    def summary(self):
        """The lines to print at the end."""
        for name, report in self.unexpected:
            yield f"UNEXPECTED {name}\n    {_cause(report)}"
        yield "\nIntended differences"
        for reason, count in self.differences.most_common():
            yield f"{count:5}  {reason}"
        yield f"\n{'':20}" + "".join(f"{title:>11}" for title in (*CATEGORIES, "share"))
        for file, counts in (*self.counts.items(), ("total", self.total)):
            cells = "".join(f"{counts[category]:11}" for category in CATEGORIES)
            yield f"{file:20}{cells}{share_passed(counts):11.1%}"


def _cause(report):
    crash = getattr(report.longrepr, "reprcrash", None)
    if crash is None:
        return str(report.longrepr)
    return (
        f"{crash.path.rpartition('/')[2]}:{crash.lineno}: {' '.join(crash.message.split())[:240]}"
    )
