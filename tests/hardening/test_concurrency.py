import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import talweg
from everyday import CALLS, START, decay

LONG_T = np.linspace(0, 3, 60_000)
LONG_Y = decay(LONG_T, 2, 0.7) + 0.01 * np.sin(500 * LONG_T)


def long_fit():
    """Long enough for the pool to share it out."""
    return talweg.curve_fit(decay, LONG_T, LONG_Y, START)[0]


def every_answer(first=0):
    calls = [*CALLS.values(), long_fit]
    order = np.roll(np.arange(len(calls)), -first)
    answers = {k: np.asarray(calls[k]()).tolist() for k in order}
    return [answers[k] for k in sorted(answers)]


@pytest.fixture
def serial_answers():
    """Computed on one thread; the pool then has three."""
    talweg.set_num_threads(1)
    answers = every_answer()
    talweg.set_num_threads(3)
    yield answers
    talweg.set_num_threads(None)


def test_eight_threads_give_the_serial_answers(serial_answers):
    together = threading.Barrier(8)

    def work(index):
        together.wait()
        return [every_answer(), every_answer(first=4 * index)]

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)  # So that threads also change places in the middle of a trace.
    try:
        with ThreadPoolExecutor(8) as pool:
            found = list(pool.map(work, range(8)))
    finally:
        sys.setswitchinterval(interval)
    assert found == [[serial_answers] * 2] * 8


DAEMONS = """
import threading, time
import numpy as np
import talweg

def valley(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

table = np.random.default_rng(0).random((300, 100))
solves = [
    lambda: talweg.minimize(valley, np.zeros(300)),
    lambda: talweg.minimize(valley, np.zeros(300), callback=lambda x: time.sleep(0)),
    lambda: talweg.minimize(valley, np.zeros(10), compile=False),
    lambda: talweg.lstsq(table, table[:, 0]),
]
started = threading.Barrier(len(solves) + 1)

def keep_solving(solve):
    started.wait()
    while True:
        solve()

for solve in solves:
    solve()
    threading.Thread(target=keep_solving, args=(solve,), daemon=True).start()
started.wait()
time.sleep(0.1)
"""


@pytest.mark.slow
def test_python_exits_cleanly_while_daemon_threads_are_solving():
    ended = subprocess.run(
        [sys.executable, "-c", DAEMONS], capture_output=True, text=True, timeout=100, check=False
    )
    assert ended.returncode == 0, ended.stderr


def answers_of_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(every_answer).get(timeout=100)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely with threads")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
class TestFork:
    def test_after_a_threaded_solve(self, serial_answers):
        long_fit()
        assert answers_of_a_fork() == serial_answers
        assert every_answer() == serial_answers

    def test_during_a_threaded_solve(self, serial_answers):
        done = threading.Event()

        def keep_solving():
            while not done.is_set():
                assert long_fit().tolist() == serial_answers[-1]

        with ThreadPoolExecutor(1) as pool:
            busy = pool.submit(keep_solving)
            try:
                assert answers_of_a_fork() == serial_answers
            finally:
                done.set()
            busy.result()
