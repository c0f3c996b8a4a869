"""Fuzzes the formula parser with Atheris. The arguments are libFuzzer's."""

import sys
from pathlib import Path

import atheris
import numpy as np

# The parser needs nothing else of talweg, so it is fuzzed without building the extension.
sys.path.append(str(Path(__file__).parents[2] / "python/talweg/_statistics"))
with atheris.instrument_imports(include=["formula"]):
    from formula import evaluate, parse_formula


def try_formula(data):
    try:
        formula = parse_formula(data.decode(errors="surrogateescape"))
    except ValueError as error:
        assert str(error).startswith("The formula ")
        return
    for side, names in (
        (formula.response, formula.response_names),
        (formula.model, formula.model_names),
    ):
        with np.errstate(all="ignore"):
            value = np.asarray(evaluate(side, dict.fromkeys(names, np.array([-1.0, 0.0, 2.5]))))
        assert value.dtype == float
        assert value.shape == ((3,) if names else ())


atheris.Setup(sys.argv, try_formula)
atheris.Fuzz()
