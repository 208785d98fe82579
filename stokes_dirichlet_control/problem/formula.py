"""Formulas in the coordinates, parsed against a short grammar and never run as Python."""

import functools
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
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
_COMPARISONS = ("<", "<=", ">", ">=")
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

    def substituted(self, variable: str, other: "Formula") -> "Formula":
        """The same with another formula in place of a variable."""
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
    """A number if the text has no coordinate in it, and otherwise a formula."""
    return parse_names(key, text, tuple(_COORDINATES)[:dim])


def parse_names(key: str, text: str, variables: Sequence[str]) -> Formula | float:
    """The same for any variables."""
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
    """Its variables, each once."""
    if not isinstance(formula, Formula):
        return []
    found = [name for operand in formula.operands for name in names_in(operand)]
    return list(dict.fromkeys(found)) if formula.operands else [formula.name]


def parse_test(key: str, text: str, dim: int) -> Callable[[Floats], Mask]:
    """A comparison, as the function that tells which of some points meet it."""
    test = parse_formula(key, text, dim)
    if not (isinstance(test, Formula) and _is_test(test)):
        raise InputError(f'{key} must compare coordinates, as "x < 1" does, not {text[:60]!r}.')
    return lambda points: test.at(dict(zip(_COORDINATES, points.T))) > 0


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, key: str, text: str, variables: Sequence[str]) -> None:
        self._variables = variables
        self._key, self._text, self._depth = key, text, 0
        self._tokens = ["", *reversed(_TOKEN.findall(text.lower().translate(_SPELLINGS)))]

    def parse(self) -> Formula | float:
        formula = self._either()
        self._expect("")
        if _height(formula) > MAX_DEPTH:
            self._too_deep()
        return formula

    def _either(self) -> Formula | float:
        return self._joined("or", "+", self._both)

    def _both(self) -> Formula | float:
        return self._joined("and", "*", self._negation)

    def _joined(self, word: str, sign: str, read: Callable[[], Formula | float]) -> Formula | float:
        tests = [read()]
        while self._accept(word):
            tests.append(read())
        if len(tests) == 1:
            return tests[0]
        return self._apply(">", self._balanced(sign, [self._test(word, t) for t in tests]), 0.0)

    def _negation(self) -> Formula | float:
        if self._accept("not"):
            return self._apply("<=", self._test("not", self._comparison()), 0.0)
        return self._comparison()

    def _test(self, word: str, formula: Formula | float) -> Formula | float:
        if not _is_test(formula):
            self._fail(f"{word!r} needs comparisons, such as x < 1.")
        return formula

    def _comparison(self) -> Formula | float:
        values, tests = [self._sum()], list[Formula | float]()
        while len(tests) < 2 and (sign := self._accept(*_COMPARISONS)):
            values.append(self._sum())
            tests.append(self._apply(sign, *values[-2:]))
        return self._balanced("*", tests or values)

    def _sum(self) -> Formula | float:
        terms = [self._product()]
        while sign := self._accept("+", "-"):
            term = self._product()
            terms.append(term if sign == "+" else self._apply("-", term))
        return self._balanced("+", terms)

    def _product(self) -> Formula | float:
        above, below = [self._signed()], list[Formula | float]()
        while sign := self._accept("*", "/"):
            (above if sign == "*" else below).append(self._signed())
        product = self._balanced("*", above)
        return self._apply("/", product, self._balanced("*", below)) if below else product

    def _signed(self) -> Formula | float:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            self._too_deep()
        sign = self._accept("+", "-")
        value = self._signed() if sign else self._power()
        self._depth -= 1
        return self._apply("-", value) if sign == "-" else value

    def _power(self) -> Formula | float:
        base = self._atom()
        if not self._accept("^", "**"):
            return base
        exponent = self._signed()
        if isinstance(exponent, float) and abs(exponent) > MAX_POWER:
            self._fail(f"An exponent may be at most {MAX_POWER} in size.")
        return 1.0 if exponent == 0 else self._apply("^", base, exponent)

    def _atom(self) -> Formula | float:
        if self._accept("("):
            value = self._either()
            self._expect(")")
            return value
        token = self._tokens[-1]
        if re.match(r"\.?[0-9]", token):
            return float(self._tokens.pop())
        if not re.match(r"[^\W\d]", token):
            self._unexpected()
        return self._name(self._tokens.pop())

    def _name(self, name: str) -> Formula | float:
        meant = [v for v in self._variables if v.lower().translate(_SPELLINGS) == name]
        if len(meant) > 1:
            self._fail(f"It cannot tell {meant[0]!r} from {meant[1]!r}.")
        if meant and not (name in FUNCTIONS and self._tokens[-1] == "("):
            return Formula(meant[0])
        if name in CONSTANTS:
            return CONSTANTS[name]
        if name not in FUNCTIONS:
            choices = suggest(name, [*self._variables, "pi", "e", "inf", *FUNCTIONS])
            self._fail(f"{name[:40]!r} is unknown. {choices}")
        self._expect("(")
        arguments = [self._either()]
        while self._accept(","):
            arguments.append(self._either())
        self._expect(")")
        if len(arguments) != FUNCTIONS[name].arguments:
            self._fail(f"{name} takes {FUNCTIONS[name].arguments} argument(s).")
        return self._apply(name, *arguments)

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

    def _accept(self, *tokens: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in tokens else ""

    def _expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            self._unexpected(token)
        self._tokens.pop()

    def _unexpected(self, wanted: str = "") -> NoReturn:
        token = self._tokens[-1]
        found = f"{token[:40]!r} is not allowed there." if token else "It ends too early."
        hint = f" Expected {wanted!r}." if wanted else ""
        if token == ",":
            hint += " Decimals are written with a point."
        elif token == "=":
            hint = " Rounding spoils equality: write abs(x - 1) < 1e-9 for x = 1."
        elif re.match(r"[\w(]", token) and wanted != "(":
            hint = " Products are written with *."
        self._fail(found + hint)

    def _too_deep(self) -> NoReturn:
        self._fail(f"A formula may be nested at most {MAX_DEPTH} deep.")

    def _fail(self, reason: str) -> NoReturn:
        shown = self._text if len(self._text) <= 60 else self._text[:57] + "..."
        raise InputError(f"{self._key}: cannot use the formula {shown!r}. {reason}")


def _is_test(formula: Formula | float) -> bool:
    """A comparison, or a sum (or) or a product (and) of comparisons."""
    if not isinstance(formula, Formula):
        return formula in (0, 1)
    joins = formula.name in ("+", "*")
    return formula.name in _COMPARISONS or (joins and all(map(_is_test, formula.operands)))


def _height(formula: Formula | float) -> int:
    operands = formula.operands if isinstance(formula, Formula) else ()
    return 1 + max(map(_height, operands), default=0)
