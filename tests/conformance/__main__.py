"""`python -m conformance [test_zeros test_slsqp::TestSLSQP ...] [pytest's options]`"""

import os
import sys
from pathlib import Path

import pytest
import scipy.optimize

from conformance.plugin import Conformance, conforms

FOLDER = Path(scipy.optimize.__file__).with_name("tests")
FILES = (
    "test_minpack",
    "test_least_squares",
    "test_lsq_linear",
    "test_nnls",
    "test_zeros",
    "test_slsqp",
    "test__root",
    "test_milp",
    "test_optimize",
    "test_linprog",
)


def path_of(selection):
    file, separator, test = selection.partition("::")
    return f"{FOLDER / file}.py{separator}{test}"


def main(arguments):
    chosen = [argument for argument in arguments if argument.partition("::")[0] in FILES]
    options = [argument for argument in arguments if argument not in chosen]
    places = ["-c", os.devnull, f"--rootdir={FOLDER}", f"--confcutdir={FOLDER.parents[1]}"]
    quiet = ["-qq", "--tb=line", "--no-summary", "-p", "no:cacheprovider"]
    plugin = Conformance()
    status = pytest.main([*map(path_of, chosen or FILES), *places, *quiet, *options], [plugin])
    print(*plugin.summary(), sep="\n")
    finished = status in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED)
    return 0 if finished and conforms(plugin.total) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
