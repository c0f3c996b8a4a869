import pickle

import numpy as np
import pytest

import talweg
from talweg import _storage


def solved(**keywords):
    return talweg.minimize(lambda x: np.sum((x - 1) ** 4 + x**2), np.zeros(200), **keywords)


def test_a_report_is_short_and_starts_with_the_verdict():
    result = solved(history=True)
    lines = repr(result).splitlines()
    assert lines[0].lstrip().startswith("message: ")
    assert len(lines) < 25
    assert max(map(len, lines)) <= 100
    assert "execution: compiled" in repr(result)


def test_html_escapes_names_and_values():
    page = talweg.OptimizeResult({"<b>": "<script>alert(1)</script>"})._repr_html_()
    assert "<script>" not in page
    assert "<b>" not in page
    assert "&lt;script&gt;" in page


def test_a_result_survives_pickling():
    result = solved(history=True)
    restored = pickle.loads(pickle.dumps(result))
    assert type(restored) is talweg.OptimizeResult
    assert restored.reason is result.reason
    np.testing.assert_array_equal(restored.history.x, result.history.x)


def test_a_newer_format_is_named():
    with pytest.raises(ValueError, match="newer talweg"):
        _storage.restore("result", 2, {})


def test_disp_prints_a_row_per_iteration(capsys):
    result = solved(options={"disp": True})
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert rows[0] == ["iteration", "evaluations", "value"]
    assert [int(row[0]) for row in rows[1 : result.nit + 1]] == list(range(1, result.nit + 1))


def test_progress_counts_the_iterations(capsys):
    result = solved(progress=True)
    assert f"{result.nit} iterations" in capsys.readouterr().err
