"""Formulas such as "dist ~ a + exp(b)*speed": a parser, and evaluation by NumPy's functions.

    formula     = comparison "~" comparison
    comparison  = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
    sum         = product {("+" | "-") product}
    product     = signed {("*" | "/") signed}
    signed      = ("+" | "-") signed | atom [("^" | "**") signed]
    atom        = number | name | name "(" comparison {"," comparison} ")" | "(" comparison ")"

For any string, `parse_formula` returns a Formula or raises ValueError.
"""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

MAX_LENGTH = 10_000
MAX_DEPTH = 40

# ("number", value), ("name", name), ("call", function, operands), or
# ("chain", first, ((operator, operand), ...)), which keeps a long sum shallow.
Node = tuple[Any, ...]


def _indicator(compare: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda left, right: np.where(compare(left, right), 1.0, 0.0)


def _logistic(x: Any) -> Any:
    return np.exp(np.negative(np.logaddexp(0.0, np.negative(x))))


def _choose(test: Any, yes: Any, no: Any) -> Any:
    return np.where(np.not_equal(test, 0.0), yes, no)


_COMPARISONS = {
    "<": _indicator(np.less),
    "<=": _indicator(np.less_equal),
    ">": _indicator(np.greater),
    ">=": _indicator(np.greater_equal),
    "==": _indicator(np.equal),
    "!=": _indicator(np.not_equal),
}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    **_COMPARISONS,
}
_UNARY = "exp expm1 log log1p log2 log10 sqrt abs sign sin cos tan sinh cosh tanh"
_INVERTED = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Each function with its number of arguments, under R's name and NumPy's.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{arc + name: (getattr(np, "arc" + name), 1) for name in _INVERTED for arc in ("a", "arc")},
    **dict.fromkeys(("atan2", "arctan2"), (np.arctan2, 2)),
    **dict.fromkeys(("pmin", "minimum"), (np.minimum, 2)),
    **dict.fromkeys(("pmax", "maximum"), (np.maximum, 2)),
    **dict.fromkeys(("plogis", "expit"), (_logistic, 1)),
    **dict.fromkeys(("ifelse", "where"), (_choose, 3)),
    "I": (lambda x: x, 1),
}

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*)"
    r"|`(?P<quoted>[^`]+)`"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^~(),<>])"
    r"|(?P<other>\S)"
)


class Formula(NamedTuple):
    text: str
    response: Node
    model: Node
    # In order of first use.
    response_names: tuple[str, ...]
    model_names: tuple[str, ...]


def parse_formula(text: str) -> Formula:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"The formula has {len(text)} characters; the limit is {MAX_LENGTH}")
    parser = _Parser(text)
    response, response_names = parser.side()
    parser.expect("~", "'~' between the response and the model")
    model, model_names = parser.side()
    parser.expect("end", "an operator")
    return Formula(text, response, model, response_names, model_names)


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    kind = node[0]
    if kind == "number":
        return node[1]
    if kind == "name":
        return values.get("pi", np.pi) if node[1] == "pi" else values[node[1]]
    if kind == "call":
        return _FUNCTIONS[node[1]][0](*[evaluate(operand, values) for operand in node[2]])
    total = evaluate(node[1], values)
    for operator, operand in node[2]:
        total = _OPERATORS[operator](total, evaluate(operand, values))
    return total


def nearest(name: str, choices: Iterable[Any], cutoff: float = 0.6) -> str | None:
    """The choice that `name` is likeliest to be a misspelling of."""
    folded = {choice.lower(): choice for choice in choices if isinstance(choice, str)}
    matches = difflib.get_close_matches(name.lower()[:100], folded, 1, cutoff)
    return folded[matches[0]] if matches else None


def suggestion(name: str, choices: Iterable[Any]) -> str:
    """The end of an error message about an unknown name."""
    choices = list(choices)
    if match := nearest(name, choices):
        return f"did you mean {match!r}?"
    return f"choose from {', '.join(map(str, choices[:20]))}{', ...' * (len(choices) > 20)}"


class _Token(NamedTuple):
    kind: str  # "number", "name", "other", "end", or the symbol itself.
    text: str
    position: int


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        group = str(match.lastgroup)
        kind = {"quoted": "name", "symbol": match[group].replace("**", "^")}.get(group, group)
        tokens.append(_Token(kind, match[group], match.start()))
    return [*tokens, _Token("end", "", len(text))]


class _Parser:
    def __init__(self, text: str) -> None:
        self._pending = _tokens(text)[::-1]
        self._names: dict[str, None] = {}
        self._depth = 0

    def side(self) -> tuple[Node, tuple[str, ...]]:
        self._names = {}
        return self._comparison(), tuple(self._names)

    def expect(self, kind: str, wanted: str) -> None:
        if not self._take(kind):
            self._fail(wanted)

    def _take(self, *kinds: str) -> _Token | None:
        return self._pending.pop() if self._pending[-1].kind in kinds else None

    def _fail(self, wanted: str) -> NoReturn:
        token = self._pending[-1]
        found = "ends" if token.kind == "end" else f"has {token.text[:40]!r}"
        raise ValueError(
            f"The formula {found} at character {token.position + 1}, where it needs {wanted}"
        )

    def _comparison(self) -> Node:
        left = self._sum()
        token = self._take(*_COMPARISONS)
        return ("chain", left, ((token.kind, self._sum()),)) if token else left

    def _sum(self) -> Node:
        return self._chain(self._product, "+", "-")

    def _product(self) -> Node:
        return self._chain(self._signed, "*", "/")

    def _chain(self, operand: Callable[[], Node], *operators: str) -> Node:
        first, rest = operand(), []
        while token := self._take(*operators):
            rest.append((token.kind, operand()))
        return ("chain", first, tuple(rest)) if rest else first

    def _signed(self) -> Node:
        # Every recursion of the grammar passes through here.
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError(f"The formula is nested more than {MAX_DEPTH} levels deep")
        if sign := self._take("+", "-"):
            node = self._signed()
            if sign.kind == "-":
                node = ("chain", ("number", -1.0), (("*", node),))
        else:
            node = self._atom()
            if self._take("^"):
                node = ("chain", node, (("^", self._signed()),))
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        if token := self._take("number"):
            return ("number", float(token.text))
        if self._take("("):
            node = self._comparison()
            self.expect(")", "')'")
            return node
        token = self._take("name")
        if token is None:
            self._fail("a number, a name or '('")
        if self._take("("):
            return self._call(token.text)
        self._names[token.text] = None
        return ("name", token.text)

    def _call(self, written: str) -> Node:
        name = written.removeprefix("np.")
        if name not in _FUNCTIONS:
            raise ValueError(
                f"The formula calls the unknown function {written[:40]!r}; "
                + suggestion(name, _FUNCTIONS)
            )
        operands = [self._comparison()]
        while self._take(","):
            operands.append(self._comparison())
        self.expect(")", "')'")
        if len(operands) != (wanted := _FUNCTIONS[name][1]):
            raise ValueError(
                f"The formula gives {name} {len(operands)} argument(s), but it takes {wanted}"
            )
        return ("call", name, tuple(operands))
