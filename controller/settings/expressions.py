"""Arithmetic that users write, as a tree of listed operations. Python never sees the text as code."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, NoReturn

from controller.settings.limits import EXPRESSION_DEPTH, EXPRESSION_LENGTH, EXPRESSION_PARTS
from controller.settings.messages import shown, suggest

_OPERATORS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,  # unlike **, it never gives a complex number
    "negative": operator.neg,
}
# Each with its number of arguments; None is two or more.
_FUNCTIONS: dict[str, tuple[Callable[..., float], int | None]] = {
    "abs": (abs, 1),
    "sqrt": (math.sqrt, 1),
    "exp": (math.exp, 1),
    "log": (math.log, 1),
    "ln": (math.log, 1),
    "log10": (math.log10, 1),
    "sin": (math.sin, 1),
    "cos": (math.cos, 1),
    "tan": (math.tan, 1),
    "tanh": (math.tanh, 1),
    "pow": (math.pow, 2),
    "min": (min, None),
    "max": (max, None),
}
_OPERATIONS = _OPERATORS | {name: function for name, (function, _) in _FUNCTIONS.items()}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<word>[^\W\d]\w*)|(?P<quoted>'(?:[^']|'')+')|(?P<sign>\*\*|\S)"
)
QUOTING = "a name with other than letters, digits and _ goes in single quotes, as in 'FC-410.PV'"


class NoResult(ArithmeticError):
    """An expression has no value for these inputs. The message says why."""


class _Call(NamedTuple):
    operation: str
    arguments: "tuple[_Node, ...]"


_Node = float | str | _Call  # text is a name


@dataclass(frozen=True)
class Expression:
    _tree: _Node
    inputs: tuple[str, ...]  # each once, as they first appear

    def evaluate(self, values: Mapping[str, float]) -> float:
        """Raises NoResult, and never returns NaN or an infinity for finite inputs."""
        return _value(self._tree, values)

    @cached_property
    def canonical(self) -> str:
        """The same whatever the spacing and the spare brackets. Data directories keep its fingerprint."""
        return _spelt(self._tree)


def _spelt(node: _Node) -> str:
    if isinstance(node, _Call):
        return f"{node.operation}({','.join(map(_spelt, node.arguments))})"
    return "'" + node.replace("'", "''") + "'" if isinstance(node, str) else repr(node)


def _value(node: _Node, values: Mapping[str, float]) -> float:
    if not isinstance(node, _Call):
        return float(values[node]) if isinstance(node, str) else node  # numpy's would divide by zero
    arguments = [_value(each, values) for each in node.arguments]
    try:
        # Checked at each step, since min or a division would hide an infinity.
        if math.isfinite(result := _OPERATIONS[node.operation](*arguments)):
            return result
        problem = "overflows"
    except ZeroDivisionError:
        problem = "is a division by zero"
    except OverflowError:
        problem = "overflows"
    except ValueError:
        problem = "is not defined"
    numbers = [f"{each:g}" for each in arguments]
    infix = node.operation in _OPERATORS
    step = f" {node.operation} ".join(numbers) if infix else f"{node.operation}({', '.join(numbers)})"
    culprits = _names(node.arguments[1] if problem == "is a division by zero" else node)
    sources = ", ".join(f"{name} = {values[name]:g}" for name in culprits)
    raise NoResult(f"{step} {problem}" + (f", with {sources}" if sources else ""))


def _names(node: _Node) -> tuple[str, ...]:
    if isinstance(node, _Call):
        return tuple(dict.fromkeys(name for each in node.arguments for name in _names(each)))
    return (node,) if isinstance(node, str) else ()


@lru_cache(maxsize=2048)
def parse_expression(text: str) -> Expression:
    """Raises ValueError, with the place of the mistake."""
    if len(text) > EXPRESSION_LENGTH:
        raise ValueError(f"has {len(text)} characters; the limit is {EXPRESSION_LENGTH}")
    tree = _Parser(text).whole()
    if not (inputs := _names(tree)):
        raise ValueError("names no input, so it would never change")
    return Expression(tree, inputs)


class _Parser:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(self, text: str) -> None:
        self._tokens = list(_TOKEN.finditer(text))
        self._at = self._depth = 0
        if (parts := len(self._tokens)) > EXPRESSION_PARTS:
            raise ValueError(f"has {parts} names, numbers and signs; the limit is {EXPRESSION_PARTS}")

    def whole(self) -> _Node:
        tree = self._sum()
        if self._at < len(self._tokens):
            self._refuse("one of + - * / ^")
        return tree

    def _take(self, *signs: str) -> str | None:
        if self._at == len(self._tokens) or (sign := self._tokens[self._at][0]) not in signs:
            return None
        self._at += 1
        return sign

    def _refuse(self, expected: str) -> NoReturn:
        if self._at == len(self._tokens):
            raise ValueError(f"ends too soon; expected {expected}")
        token = self._tokens[self._at]
        hint = "" if token[0] in ("+", "-", "*", "**", "/", "^", "(", ")", ",") else f"; {QUOTING}"
        raise ValueError(f"has {shown(token[0])} at character {token.start() + 1}; expected {expected}{hint}")

    def _sum(self) -> _Node:
        node = self._product()
        while sign := self._take("+", "-"):
            node = _Call(sign, (node, self._product()))
        return node

    def _product(self) -> _Node:
        node = self._power()
        while sign := self._take("*", "/"):
            node = _Call(sign, (node, self._power()))
        return node

    def _power(self) -> _Node:
        """Every kind of nesting passes through here."""
        if self._depth > EXPRESSION_DEPTH:
            raise ValueError(f"is nested deeper than the limit of {EXPRESSION_DEPTH}")
        self._depth += 1
        if sign := self._take("+", "-"):
            node = self._power() if sign == "+" else _Call("negative", (self._power(),))
        else:
            node = self._operand()
            if self._take("^", "**"):
                node = _Call("^", (node, self._power()))
        self._depth -= 1
        return node

    def _operand(self) -> _Node:
        if self._take("("):
            node = self._sum()
            self._close()
            return node
        if self._at == len(self._tokens) or (token := self._tokens[self._at]).lastgroup == "sign":
            self._refuse("a name, a number or (")
        self._at += 1
        if token.lastgroup == "quoted":
            return token[0][1:-1].replace("''", "'")
        if token.lastgroup == "word":
            return self._function(token[0]) if self._take("(") else token[0]
        if not math.isfinite(number := float(token[0])):
            raise ValueError(f"has the number {shown(token[0])}, which is too large")
        return number

    def _function(self, name: str) -> _Node:
        if name not in _FUNCTIONS:
            raise ValueError(f"unknown function {shown(name)}{suggest(name, _FUNCTIONS)}")
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._close()
        wanted, given = _FUNCTIONS[name][1], len(arguments)
        if given != (wanted or max(given, 2)):
            takes = "1 argument" if wanted == 1 else f"{wanted or '2 or more'} arguments"
            raise ValueError(f"{name} takes {takes}, not {given}")
        return _Call(name, tuple(arguments))

    def _close(self) -> None:
        if not self._take(")"):
            self._refuse(")")
