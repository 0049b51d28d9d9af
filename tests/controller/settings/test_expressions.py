"""Expressions: what they give, what has no result, and what is refused."""

import math

import numpy as np
import pytest

from controller.settings.expressions import NoResult, parse_expression

VALUES = {"x": 3.0, "y": 2.0, "zero": np.float64(0), "FC-410.PV": 8.0, "it's": 1.0, "débit": 4.0}


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("x - y - 1 + 12 / x / y * 5", 10),
        ("-x^2 + y ** -1", -8.5),
        ("y^x^y", 512),
        ("('FC-410.PV' + 'it''s')\n/ sqrt(débit)", 4.5),
        ("min(x, y, 5) * max(x, .5e1) + abs(-x) + pow(x, y)", 22),
        ("log(exp(x)) + log10(100 * x) + ln(y)", 5 + math.log10(3) + math.log(2)),
        ("+".join(["x"] * 200), 600),
    ],
)
def test_arithmetic(text, result):
    assert parse_expression(text).evaluate(VALUES) == pytest.approx(result)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x / zero", "3 / 0 is a division by zero, with zero = 0"),
        ("log(zero)", r"log\(0\) is not defined, with zero = 0"),
        ("(-x) ^ 0.5", "is not defined, with x = 3"),
        ("exp(1000 * x)", "overflows"),
        ("min(1, 1e308 * x)", "overflows"),
        ("9^9^9^x", "overflows"),
    ],
)
def test_failed_arithmetic_has_no_result(text, cause):
    with pytest.raises(NoResult, match=cause):
        parse_expression(text).evaluate(VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends too soon"),
        ("(x", r"expected \)"),
        ("x y", "at character 3"),
        ("FC-410.PV", "single quotes"),
        ("x.real", "at character 2"),
        ("x[0]", "at character 2"),
        ("x if y else 1", "at character 3"),
        ("open('x')", "unknown function"),
        ("log(x, 2)", "takes 1 argument, not 2"),
        ("max(x)", "2 or more"),
        ("1 + 2", "names no input"),
        ("1e999 * x", "too large"),
        ("(" * 21 + "x" + ")" * 21, "limit of 20"),
        ("-" * 300 + "x", "limit of 20"),
        ("x+" * 200 + "x", "limit is 400"),
        ("x" * 4001, "limit is 4000"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        parse_expression(text)


def test_the_stored_spelling_stays():
    assert parse_expression("( 'x' ) ** 2/-y").canonical == "/(^('x',2.0),negative('y'))"
