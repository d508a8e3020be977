"""Arithmetic in a problem file. Python's parser reads it, and nothing of it is run as Python.

Every value is an array whose last axis is the series, of length 1 for a single number. Leading
axes hold several points at once.
"""

import ast
import functools
import math
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from rro_ng.arrays import Floats
from rro_ng.errors import InputError, unknown

MAX_LENGTH = 10_000
MAX_NESTING = 50
#: With a larger exponent, all but the numbers between 0.5 and 2 overflow or vanish.
MAX_EXPONENT = 1000

CONSTANTS = {"pi": math.pi, "e": math.e}

_OF_ONE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "sign", "floor", "ceil", "round", "sqrt")},
    **{name: getattr(np, name) for name in ("exp", "log", "log2", "log10", "radians", "degrees")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "ln": np.log,
}
_OF_TWO: dict[str, Callable[..., Any]] = {"atan2": np.arctan2, "hypot": np.hypot, "pow": np.power}
_OF_SERIES: dict[str, Callable[..., Any]] = {
    "min": np.min,
    "max": np.max,
    "sum": np.sum,
    "mean": np.mean,
}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}

_TOKEN = re.compile(
    r"""
      (?P<number> (?: [0-9][0-9_]*\.?[0-9]* | \.[0-9]+ ) (?: [eE][+-]?[0-9]+ )? )
    | `(?P<quoted> [^`]+ )`
    | (?P<name> [^\W\d]\w* )
    | (?P<sign> \*\* | // | [-+*/%^(),] )
    | (?P<other> \S )
    """,
    re.VERBOSE,
)
_COMPARISON = re.compile(r"`[^`]*`|([<>=!]=?)")
_CONJUNCTION = re.compile(r"[\w.)]\s+(and|or)\s+[\w.(]|[&|;]", re.IGNORECASE)
_MODULE = re.compile(r"\b(np|numpy|math)\.\w")
_TYPESET = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{MULTIPLICATION SIGN}": "*",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
    }
)
_REMEDIES = {
    **dict.fromkeys("<>=", "a comparison belongs under constraints"),
    **dict.fromkeys("{}", "write a name with no braces"),
    **dict.fromkeys("'\".", "put a name with spaces or signs in backticks, as in `tip load`"),
    "[": "for one row of a series, give the output a row",
    "`": "a backtick is not closed",
}


class _Operation(NamedTuple):
    """A function that replaces the last `arguments` values on the stack by its result."""

    function: Callable[..., Any]
    arguments: int


class Expression:
    """A checked expression, kept as steps in postfix order.

    Attributes:
        names: The parameters, outputs and constants in it, in order.

    Raises:
        InputError: If it is not arithmetic, or is past a limit.
    """

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        if len(text) > MAX_LENGTH:
            raise InputError(f"an expression may have {MAX_LENGTH:,} characters at most")
        self._words: list[str] = []
        self._steps: list[float | str | _Operation] = []
        try:
            for node in _in_postfix_order(self._parse()):
                self._add(node)
        except InputError as error:
            raise InputError(f"in {reprlib.repr(self.text)}: {error}") from None
        self.names = tuple(dict.fromkeys(step for step in self._steps if isinstance(step, str)))

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """Its value. A name's value may be a number or an array, and hides a constant's.

        Raises:
            InputError: If it combines series of different lengths.
        """
        stack: list[Floats] = []
        for step in self._steps:
            if isinstance(step, _Operation):
                arguments = stack[-step.arguments :]
                stack[-step.arguments :] = [self._apply(step, arguments)]
            elif isinstance(step, str):
                value = values[step] if step in values else CONSTANTS[step]
                stack.append(np.atleast_1d(np.asarray(value, dtype=float)))
            else:
                stack.append(np.array([step]))
        return stack[0]

    def _apply(self, operation: _Operation, arguments: list[Floats]) -> Floats:
        lengths = sorted({argument.shape[-1] for argument in arguments} - {1})
        if len(lengths) > 1:
            raise InputError(f"{self.text} combines series of {lengths[0]} and {lengths[1]} rows")
        with np.errstate(all="ignore"):
            return np.asarray(operation.function(*arguments))

    def _parse(self) -> ast.expr:
        """Each name is replaced by its number, so that it may be `lambda` or `yield` too."""
        source, depth = [], 0
        for token in _TOKEN.finditer(_plain_signs(self.text)):
            if token["other"]:
                remedy = _REMEDIES.get(token[0], "write arithmetic on numbers and names")
                if token[0] == "." and _MODULE.search(self.text):
                    remedy = "write a function with no module, as in sqrt(x)"
                raise InputError(f"{token[0]} has no meaning here: {remedy}")
            depth += (token[0] == "(") - (token[0] == ")")
            if depth > MAX_NESTING:
                raise InputError(f"it is nested more than {MAX_NESTING} deep")
            if token["number"]:
                source.append(_literal(token[0]))
            elif token["sign"]:
                source.append("**" if token[0] == "^" else token[0])
            else:
                source.append(f"_{len(self._words)}")
                self._words.append(token["quoted"] or token["name"])
        try:
            return ast.parse(" ".join(source), mode="eval").body
        except SyntaxError:
            cause = "its brackets do not match" if depth else "an operator or a value is missing"
            raise InputError(f"{cause}. A name with spaces goes in backticks") from None
        except (RecursionError, MemoryError):
            raise InputError("it is nested too deep") from None

    def _add(self, node: ast.expr) -> None:
        if isinstance(node, ast.Constant):
            self._steps.append(float(str(node.value)))
        elif isinstance(node, ast.Name):
            self._steps.append(self._word(node))
        elif isinstance(node, ast.BinOp | ast.UnaryOp):
            self._operate(_Operation(_OPERATORS[type(node.op)], len(_operands(node))))
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            self._operate(_function(self._word(node.func), len(node.args)))
        else:
            raise InputError("an operator is missing, or a comma or a star is out of place")

    def _word(self, name: ast.Name) -> str:
        return self._words[int(name.id[1:])]

    def _operate(self, operation: _Operation) -> None:
        """An operation on plain numbers is done now, so that one with no result is refused."""
        operands = self._steps[-operation.arguments :]
        last = operands[-1]
        if operation.function is np.power and isinstance(last, float) and abs(last) > MAX_EXPONENT:
            raise InputError(f"the power is too large: an exponent may be {MAX_EXPONENT} at most")
        if not all(isinstance(operand, float) for operand in operands):
            self._steps.append(operation)
            return
        number = self._apply(operation, [np.array([operand]) for operand in operands]).item()
        if not math.isfinite(number):
            raise InputError("a part of it is too large, or has no value")
        self._steps[-operation.arguments :] = [number]


class Inequality(NamedTuple):
    """Two expressions, with `<`, `<=`, `>` or `>=` between them."""

    left: Expression
    sign: str
    right: Expression

    def __str__(self) -> str:
        return f"{self.left.text} {self.sign} {self.right.text}"


def inequalities(text: str) -> list[Inequality]:
    """One for `a <= b`, and two for `a <= b <= c`."""
    text = _plain_signs(text)
    signs = [found for found in _COMPARISON.finditer(text) if found[1]]
    if not signs:
        raise InputError(f"{reprlib.repr(text)} compares nothing: add a limit, such as <= 250")
    if len(signs) > 1 and _CONJUNCTION.search(re.sub("`[^`]*`", "_", text)):
        raise InputError(f"in {reprlib.repr(text)}: list each limit by itself. All must hold")
    if any(sign[0][0] in "=!" for sign in signs):
        raise InputError(
            f"in {reprlib.repr(text)}: compare with <= or >=. For an equality give a tolerance, "
            f"as in abs(a - b) <= 0.01"
        )
    starts = [0, *(sign.end() for sign in signs)]
    ends = [*(sign.start() for sign in signs), len(text)]
    sides = [Expression(text[start:end]) for start, end in zip(starts, ends, strict=True)]
    return [Inequality(sides[n], sign[0], sides[n + 1]) for n, sign in enumerate(signs)]


def _plain_signs(text: str) -> str:
    """Undo what a word processor does to signs, outside of backticks."""
    parts = text.split("`")
    return "`".join(part if n % 2 else part.translate(_TYPESET) for n, part in enumerate(parts))


def _literal(text: str) -> str:
    number = float(text.replace("_", ""))
    if math.isinf(number):
        raise InputError(f"{reprlib.repr(text)} is too large")
    return repr(number)


def _operands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp):
        return [node.left, node.right]
    if isinstance(node, ast.UnaryOp):
        return [node.operand]
    return node.args if isinstance(node, ast.Call) else []


def _in_postfix_order(root: ast.expr) -> Iterator[ast.expr]:
    """Without recursion, because a long sum is a deep tree."""
    waiting, visited = [root], []
    while waiting:
        visited.append(waiting.pop())
        waiting += _operands(visited[-1])
    return reversed(visited)


def _function(name: str, arguments: int) -> _Operation:
    if name in _OF_SERIES and arguments:
        return _Operation(functools.partial(_reduce, _OF_SERIES[name]), arguments)
    functions = _OF_ONE | _OF_TWO | _OF_SERIES
    if name not in functions:
        raise unknown("function", name, sorted(functions))
    wanted = 2 if name in _OF_TWO else 1
    if arguments != wanted:
        raise InputError(f"{name} takes {wanted} argument(s), got {arguments}")
    return _Operation(functions[name], arguments)


def _reduce(function: Callable[..., Any], *arguments: Floats) -> Any:
    """Over the rows of one series, or over several arguments row by row."""
    if len(arguments) == 1:
        return function(arguments[0], axis=-1, keepdims=True)
    return function(np.broadcast_arrays(*arguments), axis=0)
