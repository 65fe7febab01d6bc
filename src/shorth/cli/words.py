"""The package's messages and coefficients, in words for a report's reader."""

import re
from collections.abc import Sequence

from shorth.cli.arguments import in_flags
from shorth.tables.variables import Variable

# The columns of `shorth predict`, which a report heads in other words.
COLUMNS = {"`fit`": "the fitted value", "`lower`": "the lower limit", "`upper`": "the upper limit"}
# A factor's expression and its level, as in `C(shop)[T.South]`. The T says that it has a baseline.
LEVEL = re.compile(r"(?P<factor>[^:\[]+)\[(?P<contrast>T\.)?(?P<level>.*?)\](?=:|$)")


def for_page(message: str) -> str:
    """A message with the command's flags, and no backticks but those that a formula needs."""
    for column, words in COLUMNS.items():
        message = message.replace(column, words)
    message = message.replace("shorth.compare", "the report's test on held-out rows")
    return re.sub(r"`([\w .]+)`", r"\1", in_flags(message))


def _column_of(factor: str) -> str:
    """The column in `C(shop)` or `C(shop, Treatment('b'))`; any other expression as it stands."""
    called = re.fullmatch(r"C\((`[^`]+`|[\w .]+)(,.*)?\)", factor)
    return (called[1] if called else factor).strip("`")


def _shown(level: object) -> str:
    """A level as a spreadsheet has it, with 2 for 2.0."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(level))


def coefficient_names(
    names: Sequence[str], every: Sequence[str], variables: dict[str, Variable]
) -> list[str]:
    """`Shop[T.South]` as "Shop = South, compared with North", and `x:z` as "x × z".

    A factor's baseline is its one level that has no column among `every` column of the design.
    """
    compared: dict[str, set[str]] = {}
    for found in (found for name in every for found in LEVEL.finditer(name) if found["contrast"]):
        compared.setdefault(found["factor"].strip(), set()).add(_shown(found["level"]))

    def in_words(found: re.Match[str]) -> str:
        column, level = _column_of(factor := found["factor"].strip()), _shown(found["level"])
        levels = list(map(_shown, (column in variables and variables[column].levels) or ()))
        if not found["contrast"]:  # a level with no baseline, or else a column of a curve
            return f"{column} = {level}" if level in levels else found[0]
        left = set(levels or ("False", "True")) - compared.get(factor, {level})
        baseline = left.pop() if len(left) == 1 else "the baseline"
        return f"{column} = {level}, compared with {baseline}"

    def named(name: str) -> str:
        part = "zeros: " if name.startswith("zeros: ") else ""
        # An interaction's factors are parted by the colons that are outside all brackets.
        factors = re.split(r":(?![^[(`]*[])])", name.removeprefix(part))
        truths = [name for name, variable in variables.items() if variable.truth]
        factors = [f"{each}[T.True]" if each.strip("`") in truths else each for each in factors]
        return part + " × ".join(LEVEL.sub(in_words, each) for each in factors).replace("`", "")

    return list(map(named, names))
