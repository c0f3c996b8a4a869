import bz2
import csv
import gzip
import io
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal

import talweg

YARD = """\
* Boats and sails
NAME          YARD
OBJSENSE
    MAX
ROWS
 L  WEEKS
 N  PROFIT
 G  DEMAND
 E  MIX
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    BOAT      PROFIT           500.0   WEEKS              2.5
    BOAT      DEMAND             1.0
    MARKER    'MARKER'                 'INTEND'
    SAIL      MIX               -1.5   PROFIT           -40.0
RHS
    RHS       WEEKS             51.0   DEMAND             2.0
    RHS       PROFIT           -10.0
RANGES
    RNG       MIX                3.0
BOUNDS
 UP BND       BOAT              40.0
 MI BND       SAIL
ENDATA
"""


def read(text, **keywords):
    return talweg.read_mps(io.BytesIO(text.encode() if isinstance(text, str) else text), **keywords)


def numbers(program):
    arrays = (program.c, program.A.toarray(), program.row_lower, program.row_upper)
    arrays += (program.lower, program.upper, program.integrality)
    return [array.tolist() for array in arrays], program.constant, program.maximize


def one_column(rows="", entries="", rest=""):
    return read(f"ROWS\n N z\n{rows}\nCOLUMNS\n x z 1\n{entries}\n{rest}\nENDATA")


def test_a_file_is_read_and_solved(tmp_path):
    (tmp_path / "yard.mps").write_text(YARD)
    program = talweg.read_mps(tmp_path / "yard.mps")
    matrix = [[2.5, 0], [1, 0], [0, -1.5]]
    arrays = [[500, -40], matrix, [-inf, 2, 0], [51, inf, 3], [0, -inf], [40, inf], [1, 0]]
    assert numbers(program) == (arrays, 10, True)
    assert (program.name, program.row_names) == ("YARD", ["WEEKS", "DEMAND", "MIX"])
    result = program.solve()
    assert (result.x.tolist(), result.fun, result.mip_dual_bound) == ([20, -2], 10_090, 10_090)


def test_prices_and_ranges_have_the_sign_of_a_maximum():
    program = read(YARD)
    program.integrality[:] = 0
    result = program.solve(options={"ranges": True})
    assert_allclose(result.shadow_prices, [200, 0, 40 / 1.5])
    assert_allclose(result.ranges.c, [[0, inf], [-inf, 0]], atol=1e-12)
    assert_allclose(result.ranges.rows, [[5, 100], [-inf, 20.4], [0, inf]])


FORMS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no final newline": str.rstrip,
    "blank lines": lambda text: text.replace("\n", "\n \t\n\n"),
    "tabs": lambda text: re.sub(r"  +", "\t", text),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "latin-1": lambda text: text.replace("Boats", "Bâteaux").encode("latin-1"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "lower case": str.lower,
    "fortran exponents": lambda text: text.replace(" 500.0", "5.0D+2").replace("  2.5", "25d-1"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "unnamed sets": lambda text: re.sub(r"(?<= )(RHS|RNG|BND)", "   ", text),
    "sense on one line": lambda text: text.replace("OBJSENSE\n", "OBJSENSE"),
    "dollar comments": lambda text: text.replace("  1.0\n", "  1.0   $ per boat\n"),
    "end-of-file mark": lambda text: text + "\x1a",
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["BOAT", "B AT"])
def test_other_forms_read_the_same(form, name):
    assert numbers(read(FORMS[form](YARD.replace("BOAT", name)))) == numbers(read(YARD))


def test_free_format_needs_no_alignment():
    text = re.sub(r"(?m)^ ", "", re.sub(" +", " ", YARD)).replace("BOAT", "bâteau[1,2]_of_length")
    assert numbers(read(text)) == numbers(read(YARD))
    assert read(text).column_names == ["bâteau[1,2]_of_length", "SAIL"]


@pytest.mark.parametrize(
    ("kind", "width", "expected"),
    [
        ("L", 2, (3, 5)),
        ("L", -2, (3, 5)),
        ("G", 2, (5, 7)),
        ("G", -2, (5, 7)),
        ("E", 2, (5, 7)),
        ("E", -2, (3, 5)),
    ],
)
def test_ranges(kind, width, expected):
    program = one_column(f" {kind} r", " x r 1", f"RHS\n b r 5\nRANGES\n g r {width}")
    assert (*program.row_lower, *program.row_upper) == expected


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["UP b x 4"], (0, 4, 0)),
        (["UP b x 0"], (0, 0, 0)),
        (["LO b x -1e30", "UP b x Inf"], (-inf, inf, 0)),
        (["UP b x -1", "LO b x -3"], (-3, -1, 0)),
        (["FX b x 2"], (2, 2, 0)),
        (["FR b x"], (-inf, inf, 0)),
        (["MI b x 0"], (-inf, inf, 0)),
        (["UP b x 4", "PL b x"], (0, inf, 0)),
        (["BV x 1"], (0, 1, 1)),
        (["LI b x 2", "UI b x 7"], (2, 7, 1)),
        (["LO b x 2", "SC b x 7"], (2, 7, 2)),
        (["LI b x 2", "SC b x 7"], (2, 7, 3)),
    ],
)
def test_bounds(lines, expected):
    program = one_column(rest="\n ".join(["BOUNDS", *lines]))
    assert (*program.lower, *program.upper, *program.integrality) == expected


def test_a_marked_column_without_bounds_is_binary():
    assert read(YARD.replace(" UP BND       BOAT              40.0\n", "")).upper[0] == 1


def test_readings_that_other_programs_may_not_share_get_a_warning():
    with pytest.warns(talweg.OptimizeWarning, match="negative upper bound"):
        assert one_column(rest="BOUNDS\n UP b x -1").lower[0] == -inf
    with pytest.warns(talweg.OptimizeWarning, match="'first' is used and 'second' is not"):
        assert one_column(rest="BOUNDS\n UP first x 1\n UP second x 2").upper[0] == 1


@pytest.mark.parametrize(
    "section", ["QUADOBJ\n x x 2\n x y 1\n y y 4", "QMATRIX\n x x 2\n x y 1\n y x 1\n y y 4"]
)
def test_quadratic_objectives(section):
    program = one_column(entries=" y z -7", rest=f"RHS\n b z -1\n{section}")
    assert_array_equal(program.Q.toarray(), [[2, 1], [1, 4]])
    assert program.solve().fun == pytest.approx(1 - 49 / 8)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("2.5", "2,5", 12, "'2,5' is not a number"),
        ("  2.5", "1e999", 12, "not finite"),
        ("WEEKS              2.5", "WEEKS", 12, "but found 'BOAT PROFIT 500.0 WEEKS'"),
        ("BOAT      DEMAND", "BOAT      DEMANT", 13, "'DEMANT' is not declared"),
        ("BOAT      DEMAND", "BOAT      PROFIT", 13, "two entries"),
        (" G  DEMAND", " G  WEEKS", 8, "declared twice"),
        (" E  MIX", " X  MIX", 9, "N, L, G or E"),
        ("'INTEND'", "'INTORG'", 14, "the marker 'INTEND'"),
        ("    MAX", "    UP", 4, "MAX or MIN"),
        ("RHS       PROFIT", "RHS       DEMAND", 18, "twice in RHS"),
        ("RANGES", "RANGE", 19, "neither a section"),
        ("RANGES", "SOS", 19, "not supported"),
        (" MI BND", " XX BND", 23, "not a type of bound"),
        ("BOAT              40.0", "BOAT", 22, "not declared|expected"),
        ("ENDATA\n", "ENDATA\nQUADOBJ\n", 25, "after ENDATA"),
    ],
)
def test_malformed_files_name_the_line(old, new, line, cause):
    with pytest.raises(ValueError, match=f"line {line}: .*({cause})"):
        read(YARD.replace(old, new))


def test_no_truncated_file_is_read():
    for whole in (YARD.rstrip().encode(), gzip.compress(YARD.encode())):
        for length in range(len(whole)):
            with pytest.raises(ValueError, match=r"line \d+: "):
                read(whole[:length])


def test_size_is_capped_after_decompression():
    packed = gzip.compress(b"* padding\n" * 100_000 + YARD.encode())
    assert len(packed) < 10_000 and read(packed).name == "YARD"
    with pytest.raises(ValueError, match="longer than max_bytes"):
        read(packed, max_bytes=10_000)
    with pytest.raises(ValueError, match="bzip2"):
        read(bz2.compress(YARD.encode()))


@settings(max_examples=150)
@given(st.integers(0, len(YARD)), st.integers(0, 12), st.binary(max_size=6))
def test_damage_gives_a_line_number_or_a_consistent_program(start, length, junk):
    text = YARD.encode()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            program = read(text[:start] + junk + text[start + length :])
        except ValueError as error:
            assert re.match(r"line \d+: |the file is compressed", str(error))
            return
    assert program.A.shape == (len(program.row_names), len(program.column_names))
    assert program.solve().status in (0, 2, 3)


@pytest.mark.parametrize(
    ("folder", "largest"), [("netlib", 100_000), ("netlib-infeasible", 200_000), ("miplib", 3000)]
)
def test_reference_problems(reference_data, folder, largest):
    with (reference_data / folder / "optimal.csv").open() as table:
        rows = [
            row for row in csv.DictReader(table) if int(row["rows"]) * int(row["columns"]) < largest
        ]
    assert len(rows) >= 5
    # cplex2 is infeasible by less than the tolerance.
    for row in (row for row in rows if row["name"] != "cplex2"):
        result = talweg.read_mps(reference_data / folder / f"{row['name']}.mps.gz").solve("simplex")
        if row["status"] == "infeasible":
            assert result.status == 2, row["name"]
        else:
            assert result.success, row["name"]
            assert np.isclose(result.fun, float(row["objective"]), rtol=1e-9), row["name"]


def test_multipliers_of_a_maximized_quadratic_program_have_its_sign():
    # 6x - x^2 with x <= 1 gains 4 for each unit of that limit.
    text = (
        "OBJSENSE\n MAX\nROWS\n N gain\n L cap\nCOLUMNS\n x gain 6 cap 1\nRHS\n rhs cap 1\n"
        "QUADOBJ\n x x -2\nENDATA"
    )
    result = talweg.read_mps(io.StringIO(text)).solve()
    assert [result.fun, *result.multipliers] == pytest.approx([5, 4])
