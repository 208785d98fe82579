"""Formulas in the coordinates or other variables, which are parsed and never run as Python."""

import ast
import functools
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NoReturn

import numpy as np
import ufl

from ..support.arrays import Floats, Mask
from ..support.errors import InputError, suggest

MAX_LENGTH = 10_000
MAX_DEPTH = 50
MAX_POWER = 100

CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf, "infinity": math.inf}
_COORDINATES = {"x": 0, "y": 1, "z": 2}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
# What may follow a value, and how `ast` is given it. It would nest a sum one level for each term,
# and fail on a long series. A chain of comparisons stays flat, so + and - go as == and !=.
_INFIX = {"+": "==", "-": "!=", "^": "**"} | {
    token: token for token in ("*", "/", "**", "and", "or", ",", ")", "", *_COMPARISONS.values())
}
_TOO_DEEP = f"A formula may be nested at most {MAX_DEPTH} deep."
_SPELLINGS = str.maketrans({"−": "-", "×": "*", "·": "*", "π": "pi", "²": "^2", "³": "^3"})
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|[^\W\d]\w*|\*\*|[<>]=|\S")


@dataclass(frozen=True)
class _Operation:
    arguments: int
    numeric: Callable[..., Any]
    symbolic: Callable[..., Any]


FUNCTIONS = {
    name: _Operation(1, getattr(np, name), getattr(ufl, name))
    for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt")
} | {
    "log": _Operation(1, np.log, ufl.ln),
    "ln": _Operation(1, np.log, ufl.ln),
    # UFL turns abs(abs(a)) into a node that is its own operand.
    "abs": _Operation(1, abs, lambda a: a if isinstance(a, ufl.classes.Abs) else abs(a)),
    "sign": _Operation(1, np.sign, ufl.sign),
    "atan2": _Operation(2, np.atan2, ufl.atan2),
    "min": _Operation(2, np.minimum, ufl.min_value),
    "max": _Operation(2, np.maximum, ufl.max_value),
    "where": _Operation(3, np.where, lambda c, a, b: ufl.conditional(c > 0, a, b)),
}
_OPERATIONS = FUNCTIONS | {
    "+": _Operation(2, operator.add, operator.add),
    "*": _Operation(2, operator.mul, operator.mul),
    "/": _Operation(2, operator.truediv, operator.truediv),
    "^": _Operation(2, np.power, operator.pow),
    "-": _Operation(1, operator.neg, operator.neg),
    "<": _Operation(2, operator.lt, lambda a, b: ufl.conditional(a < b, 1, 0)),
    "<=": _Operation(2, operator.le, lambda a, b: ufl.conditional(a <= b, 1, 0)),
    ">": _Operation(2, operator.gt, lambda a, b: ufl.conditional(a > b, 1, 0)),
    ">=": _Operation(2, operator.ge, lambda a, b: ufl.conditional(a >= b, 1, 0)),
}


@dataclass(frozen=True)
class Formula:
    """A variable, such as a coordinate, or an operation on numbers and formulas."""

    name: str
    operands: tuple["Formula | float", ...] = ()

    def to_ufl(self, variables: Mapping[str, Any], number: Callable[[float], Any]) -> Any:
        """The UFL expression, with `number` applied to all numbers but whole exponents."""
        if not self.operands:
            return variables[self.name]
        exponent = self.operands[-1] if self.name == "^" else None
        whole = [int(exponent)] if isinstance(exponent, float) and exponent.is_integer() else []
        operands = [
            operand.to_ufl(variables, number) if isinstance(operand, Formula) else number(operand)
            for operand in self.operands[: len(self.operands) - len(whole)]
        ]
        return _OPERATIONS[self.name].symbolic(*operands, *whole)

    def at(self, variables: Mapping[str, Any]) -> Floats:
        """The values, for arrays of the variables. They need not be finite."""
        if not self.operands:
            return np.asarray(variables[self.name])
        operands = [o.at(variables) if isinstance(o, Formula) else o for o in self.operands]
        with np.errstate(all="ignore"):
            return _OPERATIONS[self.name].numeric(*operands).astype(float)

    def slope(self, variables: Mapping[str, Any], name: str) -> Floats:
        """The derivative by a variable, by a central difference. It is zero where there is none."""
        values = np.asarray(variables[name], dtype=float)
        sizes = np.abs(np.nan_to_num(values, posinf=0, neginf=0))
        step = 1e-6 * sizes + (1e-10 * sizes.max() or 1e-6)
        above, below = (self.at({**variables, name: values + k * step}) for k in (1, -1))
        with np.errstate(all="ignore"):
            return np.nan_to_num((above - below) / (2 * step), posinf=0, neginf=0)

    def substituted(self, variable: str, other: "Formula") -> "Formula":
        """This formula with another one in place of a variable."""
        if not self.operands:
            return other if self.name == variable else self
        operands = [
            o.substituted(variable, other) if isinstance(o, Formula) else o for o in self.operands
        ]
        return Formula(self.name, tuple(operands))

    def degree(self, degrees: Mapping[str, float]) -> float:
        """The highest of its variables' degrees if it is affine in them, and otherwise infinite."""
        if not self.operands:
            return degrees[self.name]
        found = [o.degree(degrees) if isinstance(o, Formula) else 0 for o in self.operands]
        must_be_constant = {"+": 0, "-": 0, "*": min(found), "/": found[-1]}
        return math.inf if must_be_constant.get(self.name, max(found)) else max(found)


@functools.lru_cache  # Each level of a run states its problem anew.
def parse_formula(key: str, text: str, dim: int = 2) -> Formula | float:
    """A number if the text has no coordinate and no t in it, and otherwise a formula."""
    return parse_names(key, text, (*tuple(_COORDINATES)[:dim], "t"))


def parse_names(key: str, text: str, variables: Sequence[str]) -> Formula | float:
    """Parse a text in these variables. It gives a number if it has none of them."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"{key}: a formula may have at most {MAX_LENGTH:,} characters.")
    return _Parser(key, text, variables).parse()


def check_spellings(key: str, text: str, names: Sequence[str]) -> None:
    """Refuse a formula with a name that would be read as something else, as p-in is as p − in."""
    for name in sorted(names, key=len, reverse=True):
        is_number = re.fullmatch(r"[\d.]+", name)
        if is_number or not re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", text, re.I):
            continue
        if fault := re.search(r"^\d|\W", name):
            words = {"-": "hyphen, which is a minus", " ": "space", ".": "point"}
            cause = "first digit" if fault[0].isdigit() else words.get(fault[0], repr(fault[0]))
            raise InputError(
                f"{key}: a formula cannot spell the name {name!r}, because of its {cause}. "
                "Rename it with a letter first, and then letters, digits and underscores."
            )


def names_in(formula: Formula | float) -> list[str]:
    """The variables of a formula, each once."""
    if not isinstance(formula, Formula):
        return []
    found = [name for operand in formula.operands for name in names_in(operand)]
    return list(dict.fromkeys(found)) if formula.operands else [formula.name]


def parse_test(key: str, text: str, dim: int) -> Callable[[Floats], Mask]:
    """A comparison, as the function that tells which of some points meet it."""
    test = parse_names(key, text, tuple(_COORDINATES)[:dim])
    if not (isinstance(test, Formula) and _is_test(test)):
        raise InputError(f'{key} must compare coordinates, as "x < 1" does, not {text[:60]!r}.')
    return lambda points: test.at(dict(zip(_COORDINATES, points.T))) > 0


class _Parser:
    """Makes a formula of the tree that `ast` finds, if that has only the nodes that are allowed."""

    def __init__(self, key: str, text: str, variables: Sequence[str]) -> None:
        self._key, self._text, self._variables = key, text, variables
        self._leaves: dict[str, Formula | float] = {}

    def parse(self) -> Formula | float:
        tokens = _TOKEN.findall(self._text.lower().translate(_SPELLINGS))
        if max(accumulate((t == "(") - (t == ")") for t in tokens), default=0) >= MAX_DEPTH:
            self._fail(_TOO_DEEP)
        try:
            formula = self._convert(ast.parse(self._as_python(tokens), mode="eval").body)
        except SyntaxError:  # Only brackets can still be wrong.
            if tokens.count("(") > tokens.count(")"):
                self._unexpected("", wanted=")")
            self._unexpected(")")
        except (RecursionError, MemoryError):  # The second is the overflow of the parser's stack.
            self._fail(_TOO_DEEP)
        level = [formula]  # UFL and FFCx recurse over a formula, so its height is limited too.
        for _ in range(MAX_DEPTH):
            level = [operand for f in level if isinstance(f, Formula) for operand in f.operands]
            if len(level) > MAX_LENGTH:  # Each a < b < c doubles its b.
                break
        return self._fail(_TOO_DEEP) if level else formula

    def _as_python(self, tokens: Sequence[str]) -> str:
        """Numbers and variables get stand-ins, as Python would refuse 007, or the name lambda."""
        words = [""]
        for token, following in pairwise([*tokens, "", ""]):
            if words[-1] == ")" or words[-1] in self._leaves:
                words.append(_INFIX[token] if token in _INFIX else self._unexpected(token))
            elif (
                token in ("(", "+", "-")
                or (token in FUNCTIONS and following == "(")
                or (token == "not" and words[-1] in ("", "(", ",", "and", "or"))
            ):
                words.append(token)
            else:
                words.append(f"leaf{len(words)}")
                self._leaves[words[-1]] = self._leaf(token, following)
        return " ".join(words[1:])

    def _leaf(self, token: str, following: str) -> Formula | float:
        if re.match(r"\.?[0-9]", token):
            return float(token)
        if not re.match(r"[^\W\d]", token):
            self._unexpected(token)
        meant = [v for v in self._variables if v.lower().translate(_SPELLINGS) == token]
        if len(meant) > 1:
            self._fail(f"It cannot tell {meant[0]!r} from {meant[1]!r}.")
        if meant:
            return Formula(meant[0])
        if token in FUNCTIONS:
            self._unexpected(following, "(")
        if token not in CONSTANTS:
            choices = suggest(token, [*self._variables, "pi", "e", "inf", *FUNCTIONS])
            self._fail(f"{token[:40]!r} is unknown. {choices}")
        return CONSTANTS[token]

    def _convert(self, node: ast.expr) -> Formula | float:
        match node:
            case ast.Name(name):
                return self._leaves[name]
            case ast.Call(ast.Name(name), arguments):
                if len(arguments) != FUNCTIONS[name].arguments:
                    self._fail(f"{name} takes {FUNCTIONS[name].arguments} argument(s).")
                return self._apply(name, *map(self._convert, arguments))
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._convert(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return self._apply("-", self._convert(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return self._apply("<=", self._test("not", operand), 0.0)
            case ast.BoolOp(join, operands):
                word, sign = ("or", "+") if isinstance(join, ast.Or) else ("and", "*")
                tests = [self._test(word, operand) for operand in operands]
                return self._apply(">", self._balanced(sign, tests), 0.0)
            case ast.BinOp(left, ast.Pow(), right):
                base, exponent = self._convert(left), self._convert(right)
                if isinstance(exponent, float) and abs(exponent) > MAX_POWER:
                    self._fail(f"An exponent may be at most {MAX_POWER} in size.")
                return 1.0 if exponent == 0 else self._apply("^", base, exponent)
            case ast.BinOp(_, ast.Mult() | ast.Div()):
                return self._product(node)
            case ast.Compare():
                return self._compared_sums(node)
        self._unexpected(",")  # A tuple is the only other node that the tokens can make.

    def _test(self, word: str, node: ast.expr) -> Formula | float:
        if not _is_test(formula := self._convert(node)):
            self._fail(f"{word!r} needs comparisons, such as x < 1.")
        return formula

    def _product(self, node: ast.expr) -> Formula | float:
        """All factors over all divisors. A product in brackets starts later, and is one factor."""
        above, below, start = list[Formula | float](), list[Formula | float](), node.col_offset
        while isinstance(node, ast.BinOp) and node.col_offset == start:
            if isinstance(node.op, ast.Pow):
                break
            (above if isinstance(node.op, ast.Mult) else below).insert(0, self._convert(node.right))
            node = node.left
        product = self._balanced("*", [self._convert(node), *above])
        return self._apply("/", product, self._balanced("*", below)) if below else product

    def _compared_sums(self, node: ast.Compare) -> Formula | float:
        """One sum, or a chain of comparisons between sums."""
        sums, signs = [[self._convert(node.left)]], []
        for join, term in zip(node.ops, map(self._convert, node.comparators)):
            if type(join) in _COMPARISONS:
                signs.append(_COMPARISONS[type(join)])
                sums.append([])
            sums[-1].append(self._apply("-", term) if isinstance(join, ast.NotEq) else term)
        sides = [self._balanced("+", terms) for terms in sums]
        tests = [self._apply(sign, *pair) for sign, pair in zip(signs, pairwise(sides))]
        return self._balanced("*", tests or sides)

    def _balanced(self, name: str, operands: Sequence[Formula | float]) -> Formula | float:
        """Join by halves, so that a long series makes a shallow tree."""
        if len(operands) == 1:
            return operands[0]
        half = (len(operands) + 1) // 2
        left, right = self._balanced(name, operands[:half]), self._balanced(name, operands[half:])
        return self._apply(name, left, right)

    def _apply(self, name: str, *operands: Formula | float) -> Formula | float:
        if name == "where" and not (isinstance(operands[0], float) or _is_test(operands[0])):
            self._fail("The first argument of where must be a comparison, such as x < 1.")
        if any(isinstance(operand, Formula) for operand in operands):
            return Formula(name, operands)
        try:
            with np.errstate(all="raise", under="ignore"):
                value = float(_OPERATIONS[name].numeric(*operands))
        except (ArithmeticError, ValueError):
            value = math.nan
        if math.isnan(value):
            self._fail("It is not finite.")
        return value

    def _unexpected(self, token: str, wanted: str = "") -> NoReturn:
        found = f"{token[:40]!r} is not allowed there." if token else "It ends too early."
        hint = f" Expected {wanted!r}." if wanted else ""
        if token == ",":
            hint += " Decimals are written with a point."
        elif token == "=":
            hint = " Rounding spoils equality: write abs(x - 1) < 1e-9 for x = 1."
        elif re.match(r"[\w(]", token) and wanted != "(":
            hint = " Products are written with *."
        self._fail(found + hint)

    def _fail(self, reason: str) -> NoReturn:
        shown = self._text if len(self._text) <= 60 else self._text[:57] + "..."
        raise InputError(f"{self._key}: cannot use the formula {shown!r}. {reason}")


def _is_test(formula: Formula | float) -> bool:
    """A comparison, or a sum (or) or a product (and) of comparisons."""
    if not isinstance(formula, Formula):
        return formula in (0, 1)
    joins = formula.name in ("+", "*")
    return formula.name in _COMPARISONS.values() or (joins and all(map(_is_test, formula.operands)))
