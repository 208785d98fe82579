import math

import numpy as np
import pytest
from helpers import square
from hypothesis import given, settings
from hypothesis import strategies as st

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.fem.compiler import evaluate
from stokes_dirichlet_control.problem.fields import Field
from stokes_dirichlet_control.problem.formula import FUNCTIONS, Formula, parse_formula, parse_names

TOKENS = [*FUNCTIONS, *"xye()+-*/^,<>.= 0123", "**", "pi", "inf", "1e308", "__import__", "[", "'"]
TOKENS += [" and ", " or ", "not "]
TEXTS = st.one_of(st.text(max_size=30), st.lists(st.sampled_from(TOKENS), max_size=25).map("".join))
VALID = st.recursive(
    st.sampled_from(["x", "y", "0", "1", "2", "0.5", "-3", "inf", "1e300", "(x < y)"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/^<"), inner).map(lambda p: f"({' '.join(p)})"),
        st.tuples(st.sampled_from(sorted(FUNCTIONS)), inner).map(
            lambda p: f"{p[0]}({', '.join([p[1]] * FUNCTIONS[p[0]].arguments)})"
        ),
    ),
    max_leaves=8,
)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-2**2", -4),
        ("2^-1", 0.5),
        ("1 - 2 - 3 + 10/4/5*2", -3),
        (" SIN(Pi/2) + .5E1 ", 6),
        ("−2·3²", -18),
        ("-inf", -math.inf),
        ("where(1 < 2, max(3, 4), 0)", 4),
        ("1 < 2 or 2 < 3 and not 1 < 2 <= 2", 1),
        ("(1 < 2 or 2 < 3) and not 1 < 2 <= 2", 0),
        ("3 < 2 < 4", 0),
        ("007 - 1 < 3 + 4 <= 8 - 1", 1),
        ("+".join(["1"] * 4000), 4000),
    ],
    ids=lambda value: str(value)[:20],
)
def test_numbers(text, value):
    assert parse_formula("key", text) == pytest.approx(value)


@pytest.mark.parametrize("name", ["in", "lambda", "None", "or", "sin", "Δp", "ﬂux", "leaf1"])
def test_names_that_python_would_not_take(name):
    assert parse_names("key", f"{name}/2", [name]) == Formula("/", (Formula(name), 2.0))


def test_values_on_a_mesh():
    domain = square(3)
    x, y = domain.corners().mean(axis=1).T
    texts = (
        "(x - y)^2 - x^0.3/y + abs(abs(x - 0.5))*atan2(y, x) + log(x)*sign(0.4 - y) - 2^x",
        "where((x < 0.5)*(y >= 0.5), min(x, 0.2), exp(-y)) + (x > y)",
    )
    cells = np.arange(domain.owned)
    field = Field("key", texts, 2).expression(domain.mesh, cells)
    first, second = evaluate(domain.mesh, field, np.full((1, 2), 1 / 3), cells)[:, 0].T
    for text, values in zip(texts, (first, second)):
        np.testing.assert_allclose(parse_formula("key", text).at({"x": x, "y": y}), values)
    np.testing.assert_allclose(
        first,
        (x - y) ** 2
        - x**0.3 / y
        + abs(x - 0.5) * np.arctan2(y, x)
        + np.log(x) * np.sign(0.4 - y)
        - 2**x,
    )
    np.testing.assert_allclose(
        second, np.where((x < 0.5) & (y >= 0.5), np.minimum(x, 0.2), np.exp(-y)) + (x > y)
    )


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sine(x)", "Did you mean 'sin'"),
        ("__import__('os').getcwd()", "is unknown"),
        ("x.real", "'.' is not allowed"),
        ("4y", r"Products are written with \*"),
        ("1,5", "Decimals are written with a point"),
        ("", "ends too early"),
        ("min(x)", "takes 2"),
        ("1/0", "not finite"),
        ("where(x, 1, 2)", "must be a comparison"),
        ("9^9^9^9", "at most 100"),
        ("(" * 3000 + "x" + ")" * 3000, "nested at most 50"),
        ("-" * 3000 + "x", "nested at most 50"),
        ("-" * 9999 + "x", "nested at most 50"),
        ("0<(" * 24 + "x" + ")<1" * 24, "nested at most 50"),
        ("0<(" * 45 + "x" + ")<1" * 45, "nested at most 50"),
        ("sin(x", r"Expected '\)'"),
        ("x)", r"'\)' is not allowed"),
        ("sin(**x)", "is not allowed"),
        ("x == 1", "Rounding spoils equality"),
        ("x+" * 10**6, "at most 10,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(sdc.InputError, match=f"^key: .*{message}"):
        parse_formula("key", text)


@pytest.fixture(scope="module")
def mesh():
    return square(1).mesh


@settings(max_examples=2000)
@given(st.one_of(TEXTS, VALID))
def test_any_text_gives_an_expression_or_the_input_error(mesh, text):
    try:
        parsed = parse_formula("key", text)
    except sdc.InputError as error:
        assert str(error).startswith("key: ")
    else:
        assert isinstance(parsed, Formula) or not math.isnan(parsed)
        assert Field("key", text, 2, scalar=True).expression(mesh, np.arange(2)).ufl_shape == ()
