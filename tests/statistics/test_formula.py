import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from talweg._statistics.formula import MAX_DEPTH, MAX_LENGTH, evaluate, parse_formula


def value(text, **values):
    return evaluate(parse_formula(f"y ~ {text}").model, values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1*6", 3),
        ("8/4/2 - 1 - 1", -1),
        ("1.5e1 + .5 + 2.", 17.5),
        ("(1 < 2) - (2 <= 1) + (3 == 3)", 2),
        ("ifelse(1 > 2, 5, pmax(6, 7))", 7),
        ("np.exp(log(3)) + atan(1) - pi/4", 3),
        ("plogis(-800) + plogis(0) + I(1)", 1.5),
    ],
)
def test_grammar(text, expected):
    assert value(text) == pytest.approx(expected)


def test_names():
    formula = parse_formula("log(Sepal.Length) ~ β*`wind speed` + lambda + β")
    assert formula.response_names == ("Sepal.Length",)
    assert formula.model_names == ("β", "wind speed", "lambda")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + b", "ends at character 6, where it needs '~'"),
        ("y ~ 2x", "has 'x' at character 6, where it needs an operator"),
        ("y ~ (a", r"needs '\)'"),
        ("y ~ a ~ b", "has '~'"),
        ("y ~ a < b < c", "has '<'"),
        ("y ~ epx(a)", "unknown function 'epx'; did you mean 'exp'"),
        ("y ~ exp(a, b)", "takes 1"),
        ("y ~ print('text')", "unknown function"),
        ("y ~ a[0]", r"has '\['"),
        ("y ~ " + "(" * 4000 + "a", f"more than {MAX_DEPTH} levels"),
        ("y ~ " + "-" * 4000 + "a", "levels deep"),
        ("y ~ " + "a^" * 4000 + "a", "levels deep"),
        ("y ~ a" + " " * MAX_LENGTH, "the limit is"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_say_where_and_why(text, message):
    with pytest.raises(ValueError, match=message):
        parse_formula(text)


def test_a_long_sum_is_not_deep():
    assert value("+".join(["a"] * 4000), a=0.5) == 2000


PIECES = [*"ab12.+-*/^(),~<=`e ", "exp(", "pmin(", "**", "é"]


@given(st.lists(st.sampled_from(PIECES)).map("".join) | st.text())
def test_any_text_is_evaluated_or_refused(text):
    try:
        formula = parse_formula("y~" + text)
    except ValueError as error:
        assert str(error).startswith("The formula")
    else:
        with np.errstate(all="ignore"):
            found = evaluate(formula.model, dict.fromkeys(formula.model_names, np.ones(2)))
        assert np.asarray(found).dtype == np.float64


@given(
    st.recursive(
        st.sampled_from(["a", "b"]),
        lambda inner: (
            st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map("".join)
            | inner.map("({})".format)
            | inner.map("-{}".format)
        ),
        max_leaves=12,
    )
)
def test_precedence_is_pythons(text):
    values = {"a": np.array([1.25]), "b": np.array([0.75])}
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(value(text, **values), eval(text, values.copy()), rtol=1e-9)
