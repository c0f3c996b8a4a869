"""Solves leave nothing behind. TALWEG_SOLVES sets how many are run in all."""

import contextlib
import ctypes
import gc
import io
import os
import pickle
import sys
import warnings

import numpy as np
import pytest

import talweg
from everyday import CALLS, COST, ROWS, SIDES, START, T, Y, decay, valley

pytestmark = pytest.mark.slow


class Heap(ctypes.Structure):
    """glibc's struct mallinfo2."""

    _fields_ = (
        ("before", ctypes.c_size_t * 4),
        ("mapped", ctypes.c_size_t),
        ("between", ctypes.c_size_t * 2),
        ("used", ctypes.c_size_t),
        ("after", ctypes.c_size_t * 2),
    )


@pytest.fixture(scope="module")
def in_use():
    """A function that counts Python's blocks and malloc's bytes."""
    mallinfo = getattr(ctypes.CDLL(None), "mallinfo2", None) if sys.platform == "linux" else None
    if mallinfo is None or "asan" in os.environ.get("LD_PRELOAD", ""):
        pytest.skip("needs glibc's own allocator")
    mallinfo.restype = Heap

    def measure():
        gc.collect()
        sys._clear_type_cache()
        heap = mallinfo()
        return np.array([sys.getallocatedblocks(), heap.used + heap.mapped])

    gc.freeze()  # The collections need not visit what other tests imported.
    yield measure
    gc.unfreeze()


def raising(kind, solve):
    def run():
        with contextlib.suppress(kind):
            solve()
            pytest.fail("nothing was raised")

    return run


def failing(solve):
    def run():
        assert not solve().success

    return run


def fragile(x):
    if x[0] < 1.2:
        raise KeyError("too far")
    return valley(x)


def distance_from(y):
    return lambda x: np.sum((y - x[0]) ** 2)


def stop(x):
    raise KeyError("enough")


SOLVES = {
    **CALLS,
    "new closure": lambda: talweg.minimize(distance_from(Y.copy()), [0.0]),
    "history": lambda: talweg.minimize(valley, START, history=True),
    "branches": lambda: talweg.minimize(lambda x: x[0] ** 2 if x[0] > 1 else x[0] ** 4, [3.0]),
    "untraceable": lambda: talweg.minimize(lambda x: float(str(x[0])) ** 2, [3.0]),
    "pickled kernel": lambda: pickle.loads(pickle.dumps(talweg.compile(valley, START)))(START),
    "unbounded": failing(lambda: talweg.minimize(lambda x: x[0] - x[1], START)),
    "no root": failing(lambda: talweg.root(lambda x: x**2 + 1, [1.0])),
    "limit": failing(lambda: talweg.minimize(valley, START, options={"maxiter": 1})),
    "infeasible": failing(lambda: talweg.linprog(COST, ROWS, -SIDES)),
    "function raises": raising(KeyError, lambda: talweg.minimize(fragile, START)),
    "uncompiled raises": raising(KeyError, lambda: talweg.minimize(fragile, START, compile=False)),
    "callback raises": raising(KeyError, lambda: talweg.minimize(valley, START, callback=stop)),
    "no bracket": raising(ValueError, lambda: talweg.brentq(np.exp, 0, 1)),
    "bad shape": raising(ValueError, lambda: talweg.curve_fit(decay, T, Y[1:])),
    "bad file": raising(ValueError, lambda: talweg.read_mps(io.StringIO("ROWS\n X r\n"))),
    "not traced": raising(talweg.TraceError, lambda: talweg.compile(lambda x: hash(x[0]), [1.0])),
}
ROUNDS = -(-int(os.environ.get("TALWEG_SOLVES", 5000)) // len(SOLVES))


def growth(solve, in_use, rounds=ROUNDS):
    """Blocks and bytes per solve, in the better half of the run: a cache fills, a leak goes on."""
    readings = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for count in (20, rounds // 2 + 1, rounds // 2 + 1):
            for _ in range(count):
                solve()
            readings.append(in_use())
    return np.diff(readings, axis=0).min(axis=0) / count


@pytest.mark.parametrize("name", SOLVES)
def test_memory_stays_flat(name, in_use):
    blocks, size = growth(SOLVES[name], in_use)
    # The least leak is one block, or 32 bytes. The rest allows for the allocators' own caches.
    assert blocks < 0.5 + 20 / ROUNDS
    assert size < 16 + 16_000 / ROUNDS


def test_a_leak_would_be_seen(in_use):
    kept = []
    # Over a short run, a dozen blocks that the test runner frees would show in the rate.
    blocks, size = growth(lambda: kept.append(np.empty(200)), in_use, rounds=4000)
    assert blocks >= 0.9
    assert size >= 1500
