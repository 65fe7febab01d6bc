"""Random effects in a formula, as lme4 writes them: `(x | g)`, `(x || g)` and `(1 | a/b)`."""

import re
from typing import NamedTuple

from shorth.errors import InputError, typed
from shorth.tables.formula import operators

_FORM = "Write a random effect as + (1 | g), + (x | g) or + (x || g)"
_NAME = re.compile(r"`([^`]+)`|([^\W\d]\w*)")


class Bar(NamedTuple):
    """The terms that vary among the groups of one factor."""

    terms: str
    factor: tuple[str, ...]  # the columns whose combinations are its groups
    correlated: bool = True

    def __str__(self) -> str:
        """The random effect as a formula has it, such as `(x | g)`."""
        factor = ":".join(map(typed, self.factor))
        return f"({self.terms} {'|' if self.correlated else '||'} {factor})"


def _pieces(text: str, mark: str) -> list[str]:
    """The text, cut at each of these marks that is outside all brackets."""
    depth, cuts = 0, [-1]
    for at, character in enumerate(operators(text)):
        depth += (character == "(") - (character == ")")
        if character == mark and not depth:
            cuts.append(at)
    return [text[a + 1 : b].strip() for a, b in zip(cuts, [*cuts[1:], len(text)], strict=True)]


def _factors(text: str) -> list[tuple[str, ...]]:
    """`a/b` stands for a, and for a:b."""
    found: list[tuple[str, ...]] = [()]
    for nested in _pieces(text, "/"):
        names = [_NAME.fullmatch(each) for each in _pieces(nested, ":")]
        if not all(names):
            raise InputError(
                f"After '|' comes a column's name, or a:b, or a/b; got '{text}'. Crossed factors "
                "are written (1 | a) + (1 | b), and any column is taken as labels."
            )
        own = tuple(name[1] or name[2] for name in names if name)
        found.append(tuple(dict.fromkeys(found[-1] + own)))
    return found[1:]


def _bars(term: str) -> list[Bar]:
    sides = _pieces(term[1:-1], "|") if re.fullmatch(r"\(.*\)", term, re.DOTALL) else []
    if len(sides) < 2 or sides[1:-1] not in ([], [""]) or not (sides[0] and sides[-1]):
        raise InputError(f"'{term}' cannot be read. {_FORM}.")
    if "|" in operators(sides[0]):
        raise InputError(f"'{term}' has one random effect inside another. {_FORM}.")
    return [Bar(sides[0], factor, len(sides) == 2) for factor in _factors(sides[-1])]


def parted(right: str) -> tuple[str, tuple[Bar, ...]]:
    """The fixed part of a right-hand side, and its random effects."""
    if "|" not in operators(right):
        return right, ()
    fixed: list[str] = []
    bars: list[Bar] = []
    for piece in _pieces(right, "+"):
        first, *removed = _pieces(piece, "-")
        if any("|" in operators(each) for each in removed):
            raise InputError(f"A random effect cannot be taken away, as in '{piece}'.")
        if "|" in operators(first):
            bars += _bars(first)
            fixed = [" - ".join([" + ".join(fixed) or "1", *removed])] if removed else fixed
        else:
            fixed.append(piece)
    return " + ".join(fixed) or "1", tuple(bars)
