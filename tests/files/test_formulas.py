import contextlib
import math
import operator
import string

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slimlab as sl


def rates_of(formula):
    """The formula at x = 0, 1, 2 and 3."""
    text = f'''cells = 1\nstates = 4
        reactions = [{{ change = [1], name = "birth", rate = """{formula} """ }}]
        rates = {{ k = 1.5, E = -0.1, "k₂" = 4, k-1 = 9, "CO pressure" = 3 }}'''
    return sl.ReactionSystem.from_text(text).reactions[0].propensity


@pytest.mark.parametrize(
    ("formula", "right"),
    [
        ("1/3", 1 / 3),
        ("1.e-3 + .5 + 5. + 1_000", 1005.501),
        ("3*10**-7", 3e-7),
        ("2^3^2", 512),
        ("5 + -2^2", 1),
        ("8 / 4 / 2 - 1 + 1", 1),
        ("k - 1", 0.5),
        ("2 * 'k-1' * 'CO pressure'", 54),
        ("2 × k₂ − 1e−1 · 10", 7),
        ("1e3 * exp(-E / 0.05)", 1e3 * math.e**2),
        ("ln(e) + log10(100) + log2(8) + cos(pi) + pow(2, 2)", 9),
        ("x^2 / (k^2 + x^2)", [0, 1 / 3.25, 4 / 6.25, 9 / 11.25]),
        ("(x > 1) + (x ≥ 1) + (x == 3) - (x != x)", [0, 1, 2, 3]),
        ("0 < x <= 2", [0, 1, 1, 0]),
        ("max(0, x - 2, 1 - x)", [1, 0, 0, 1]),
        ("if(x > 0, 6 / x, 0)", [0, 6, 3, 2]),
        ("if(x > 9, 1 / 0, 2)", 2),
        ("1 / (1 + exp(1000 * x))", [0.5, 0, 0, 0]),
        ("min(1, exp(1000))", 1),
        ("1" + "+1" * 249, 250),
        ("(" * 30 + "1" + ")" * 30, 1),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(formula, right):
    assert rates_of(formula) == pytest.approx(np.broadcast_to(right, 4))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("9**9**9", "too large"),
        ("1e999", "too large"),
        ("exp(709) / exp(710)", "too large"),
        ("1 / log(exp(400 * x) + 1)", "too large for a number at x = 2"),
        ("1/0", "divides by zero"),
        ("5 / (1 + (2 / x)^2)", "divides by zero at x = 0; if"),
        ("1 / (x - 2) > 0", "divides by zero at x = 2"),
        ("(x % 0)^0", "divides by zero"),
        ("x^-1", "divides by zero"),
        ("max(0, log(x))", "logarithm"),
        ("sqrt(1 - x)", "root of a negative number at x = 2"),
        ("k.real", "not Python"),
        ("np.exp(1)", "no attributes"),
        ("[1][0]", "not Python"),
        ("open('file')", "unknown rate or function 'open'"),
        ("Exp(1)", "did you mean 'exp'"),
        ("exp", "needs brackets"),
        ("exp(1, 2)", "takes 1 argument"),
        ("2 * K", "did you mean 'k'"),
        ("CO presure", "did you mean 'CO pressure'"),
        ("2 * CO pressure", "write it as 'CO pressure'"),
        ("2*k-1", "write it as 'k-1'"),
        ("2k", r"operator.* missing"),
        ("k(1 + x)", r"operator.* missing"),
        ("x²", r"with \^"),
        ("x = 1", "=="),
        ("x > 0 and x < 2", "multiply"),
        ("0,5 * k", "decimal comma"),
        ("sin(t)", "give evolve a function"),
        ("(1", "left open"),
        ("1)", "not opened"),
        ("1 +", "missing at the end"),
        ("", "missing"),
        ("1" + "+1" * 250, "limit is 500"),
        ("(" * 31 + "1" + ")" * 31, "limit is 30"),
        ("-" * 400 + "1", "limit is 30"),
        ("0<(" * 25 + "1" + ")<2" * 25, "middle of another"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_the_reaction_and_the_cause(formula, message):
    with pytest.raises(ValueError, match=f"reaction 1 \\('birth'.*{message}"):
        rates_of(formula)


# A formula is drawn as its text, its level of precedence, and a function of x in plain Python.
BINARY = {
    "<": (0, operator.lt),
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "^": (4, math.pow),
}


def bracketed(formula, level):
    return formula[0] if formula[1] >= level else f"({formula[0]})"


def binary(symbol, left, right):
    level, function = BINARY[symbol]
    levels = {"^": (5, 3), "<": (1, 1)}.get(symbol, (level, level + 1))
    text = f"{bracketed(left, levels[0])} {symbol} {bracketed(right, levels[1])}"
    return text, level, lambda x: float(function(left[2](x), right[2](x)))


def unary(name, operand):
    if name == "-":
        return "-" + bracketed(operand, 3), 3, lambda x: -operand[2](x)
    return f"{name}({operand[0]})", 5, lambda x: getattr(math, name)(operand[2](x))


FORMULAS = st.recursive(
    st.sampled_from(
        [("x", 5, float), ("k", 5, lambda x: 1.5), ("2", 5, lambda x: 2), ("0", 5, lambda x: 0)]
    ),
    lambda inner: (
        st.builds(binary, st.sampled_from(list(BINARY)), inner, inner)
        | st.builds(unary, st.sampled_from(["-", "sqrt", "log", "tanh"]), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(FORMULAS)
def test_any_formula_agrees_with_plain_arithmetic(formula):
    text, _, function = formula
    try:
        right = [abs(function(x)) for x in range(4)]
    except OverflowError:
        return  # an overflow may or may not vanish again, as test_values shows
    except ZeroDivisionError, ValueError:
        with pytest.raises(ValueError, match="reaction 1"):
            rates_of(f"abs({text})")
    else:
        assert rates_of(f"abs({text})") == pytest.approx(right, rel=1e-9)


WORDS = [*"xyk019.,()+-*/^%<=!'_ ²π[:", "**", "e9", "exp(", "if(", "min(", "9e99", "lambda", "٣"]


@settings(max_examples=500, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(WORDS), max_size=10).map("".join)
    | st.text(string.printable, max_size=6)
)
def test_any_text_gives_rates_or_a_value_error(text):
    with contextlib.suppress(ValueError):
        rates = rates_of(text)
        assert np.isfinite(rates).all() and rates.min() >= 0
