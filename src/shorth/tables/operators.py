"""formulaic's grammar, with a quick power and R's meaning of `%in%`."""

from functools import reduce
from operator import mul
from typing import Any

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet

from shorth.checks import MAX_COLUMNS
from shorth.errors import InputError

HIGHEST_POWER = 12


def _power(terms: Any, exponent: Any) -> Any:
    """`(a + b + c)^k`. Repeats are dropped at each step, so the work follows the result's size."""
    text = " + ".join(map(str, exponent))
    if not (text.isdecimal() and 1 <= int(text) <= HIGHEST_POWER):
        raise InputError(
            f"a power crosses terms, and must be a whole number from 1 to {HIGHEST_POWER}; got "
            f"{text}. To raise a value, write I(x**2)."
        )
    crossed = list(terms)
    for _ in range(int(text) - 1):
        found: dict[Any, None] = {}
        for first in crossed:
            found |= dict.fromkeys(first * second for second in terms)
            if len(found) > MAX_COLUMNS:
                raise InputError(f"a power gives more than the limit of {MAX_COLUMNS:,} columns.")
        crossed = list(found)
    return OrderedSet(crossed)


def _within(nested: Any, parents: Any) -> Any:
    """`b %in% a` is `a:b`. formulaic adds `a` too, which is R's `a/b`."""
    common = reduce(mul, parents)
    return OrderedSet(common * term for term in nested)


class _Operators(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        """The default ones, with ours in place of three."""
        ours = [
            Operator("**", arity=2, precedence=500, associativity="right", to_terms=_power),
            Operator("^", arity=2, precedence=500, associativity="right", to_terms=_power),
            Operator("in", arity=2, precedence=250, associativity="left", to_terms=_within),
        ]
        replaced = {each.symbol for each in ours}
        return [each for each in super().operators if each.symbol not in replaced] + ours


PARSER = DefaultFormulaParser(operator_resolver=_Operators())
