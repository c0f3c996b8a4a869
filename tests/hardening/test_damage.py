"""Damaged pickles of kernels. cpp/fuzz/kernel.cpp searches for more."""

import copy

import numpy as np
import pytest

import talweg
from talweg._core.kernel import from_state

RESTORE, (KIND, VERSION, STATE) = talweg.compile(
    lambda x: np.sum(np.concatenate([x, [1.5, 2.5], x]) ** 2), [1.0, 2.0]
).__reduce__()


@pytest.mark.parametrize("table", ["nodes", "parts", "numbers", "input_sizes"])
def test_any_changed_entry_is_refused(table):
    assert RESTORE(KIND, VERSION, STATE)([1, 1]) == 12.5
    assert len(STATE["recordings"][0][table]) > 0
    for place in range(len(STATE["recordings"][0][table])):
        for change in (1, 2**28):
            state = copy.deepcopy(STATE)
            state["recordings"][0][table][place] += change
            with pytest.raises(ValueError, match="damaged"):
                RESTORE(KIND, VERSION, state)


def test_tables_from_a_machine_of_the_other_byte_order_load():
    state = copy.deepcopy(STATE)
    tables = state["recordings"][0]
    for name in ("nodes", "parts", "numbers"):
        tables[name] = tables[name].astype(tables[name].dtype.newbyteorder())
    assert RESTORE(KIND, VERSION, state)([1, 1]) == 12.5


def load(*rows, parts=()):
    """From rows (operation, size, a, b, p, q), after the numbers (1, 2) and the variable."""
    rows = [("constant", 2, -1, -1, 0, 0), ("input", 1, -1, -1, 0, 0), *rows]
    nodes = [[k, 0, 0, size, a, b, -1, p, q] for k, (_, size, a, b, p, q) in enumerate(rows)]
    operations, shape = [row[0] for row in rows], [rows[-1][1]]
    return from_state(operations, nodes, parts, [1.0, 2.0], [1], shape, len(rows) - 1, -1, 1)


HUGE = 2**28


@pytest.mark.parametrize(
    "rows",
    [
        [("assemble", HUGE, -1, -1, 0, 1)],
        [("scatter", HUGE, 0, 0, 0, 0)],
        [("repeat", HUGE, 0, -1, 1, 0), ("exp", HUGE, 2, -1, 0, 0)],
        [("repeat", HUGE, 0, -1, 1, 0), ("fold", 1, 2, -1, 1, 0)],
        [("repeat", HUGE, 0, -1, 1, 0), ("cholesky", HUGE, 2, -1, 2**14, 0)],
    ],
    ids=lambda rows: rows[-1][0],
)
def test_a_short_table_cannot_make_loading_take_gigabytes(rows):
    with pytest.raises(ValueError, match="unfolded"):
        load(*rows, parts=[0, 0, 1])
