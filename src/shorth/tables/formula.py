"""Parsing formulas. formulaic does the grammar; this adds forgiving names and some warnings."""

import keyword
import re
from collections.abc import Collection, Iterable

from formulaic import Formula
from formulaic.parser.types import Factor, Term

from shorth.errors import InputError, first_line, warn
from shorth.quiet import quietly
from shorth.tables import syntax
from shorth.tables.operators import PARSER
from shorth.tables.syntax import QUOTED, Unquoted

DOT = re.compile(r"(?<![\w.])\.(?![\w.])")
_PI = re.compile(r"(?<![\w.])pi(?![\w.(])")
# Parts of a formula that may have no effect: how to write it without them, and what to say.
_IDLE = (
    (
        re.compile(r"\s*(?:\^|\*\*)\s*(?!1\b)\d+(?![\w.])"),
        "",
        "In a formula a power crosses terms, so '{}' does nothing. For a square write I(x**2).",
    ),
    (
        re.compile(r"\b([^\W\d]\w*)\s*[:*]\s*\1\b(?!\()"),
        r"\1",
        "In a formula '{}' is the term itself. For a square write I(x**2).",
    ),
    (
        re.compile(r"(?<=\S)\s*-\s*[^\W\d]\w*\b(?!\s*[(:*/])"),
        "",
        "In a formula '{}' takes a term out, and there is none of that name. For a difference "
        "write I(a - b).",
    ),
)


def _is_phrase(name: str) -> bool:
    """Whether a name is of words, spaces and dots, yet is neither a number nor an identifier."""
    worded = re.fullmatch(r"\w[\w. ]*", name) and re.search(r"[^\d. ]", name)
    return bool(worded) and not name.isidentifier()


def quote_names(formula: str, columns: Iterable[str]) -> str:
    """Put backticks around the column names that need them: `leaf area`, `Solar.R`, `yield`."""
    awkward = [name for name in columns if keyword.iskeyword(name) or _is_phrase(name)]
    if not awkward:
        return formula
    either = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w.])({either})(?![\w.(])")
    pieces = QUOTED.split(formula)
    pieces[::2] = [pattern.sub(r"`\1`", piece) for piece in pieces[::2]]
    # The coefficient of log(yield) is named log(Q('yield')), and programs may rely on that.
    return re.sub(rf"(?<=\w\()`({'|'.join(keyword.kwlist)})`", r"Q('\1')", "".join(pieces))


def operators(formula: str) -> str:
    """The formula with underscores over its quotes, and over the arguments of its calls."""
    text = QUOTED.sub(lambda match: "_" * len(match[0]), formula)
    shown, depth = [], 0
    for before, character in zip(f" {text}", text, strict=False):
        calling = character == "{" or (character == "(" and (before.isalnum() or before == "_"))
        if depth:
            depth += (character in "({") - (character in ")}")
            shown.append("_" if depth else character)
        else:
            depth = int(calling)
            shown.append(character)
    return "".join(shown)


def _with_pi(formula: str) -> str:
    """The formula with NumPy's constant for each `pi` inside a call."""
    masked, unquoted = operators(formula), QUOTED.sub(lambda match: " " * len(match[0]), formula)
    for match in reversed(list(_PI.finditer(unquoted))):
        if masked[match.start()] == "_":
            formula = f"{formula[: match.start()]}np.{formula[match.start() :]}"
    return formula


def split(formula: object, columns: Collection[str], bars: bool = False) -> tuple[str, str]:
    """The two sides of a formula. `bars` says whether the right may have random effects."""
    if not isinstance(formula, str):
        raise InputError(
            f"The formula must be text, such as 'y ~ x'; got {type(formula).__name__}."
        )
    formula = quote_names(formula, columns)
    if "pi" not in columns:
        formula = _with_pi(formula)
    masked = operators(formula)
    at = masked.find("~")
    left, right = formula[:at].strip(), formula[at + 1 :].strip()
    if masked.count("~") != 1 or not left or not right:
        raise InputError(f"The formula must read 'response ~ terms'; got '{formula}'.")
    if "|" in (masked[:at] if bars else masked):
        raise InputError(
            "The formula has a '|', but there can be no random effects here. They belong on the "
            "right of shorth.fit's own formula, with no learner."
        )
    if re.search(r"\boffset\(", masked):
        raise InputError(
            "Give the offset as offset='column' or exposure='column', not in the formula."
        )
    return left, right


def is_python(factor: Factor) -> bool:
    """Whether a factor is an expression, and not a column or a number."""
    return factor.eval_method.value == "python"


def factor_variables(factor: Factor) -> list[str]:
    """The columns that one factor of a term reads."""
    if is_python(factor):
        return syntax.variables(factor.expr)
    return [factor.expr] if factor.eval_method.value == "lookup" else []


def _parsed(right: str, available: list[str]) -> list[Term]:
    context = {"__formulaic_variables_available__": available}
    try:
        with quietly():
            whole = Formula.from_spec(f"_response_ ~ {right}", parser=PARSER, context=context)
            return list(whole.rhs)
    except Exception as error:  # formulaic's parser has many ways to fail
        raise InputError(f"The formula cannot be read: {first_line(error)}") from None


def _warn_of_idle_parts(unquoted: Unquoted, available: list[str], parsed: list[Term]) -> None:
    """Say which parts could be struck out, leaving the same terms."""
    text = unquoted.text
    for pattern, without, message in _IDLE:
        for match in pattern.finditer(operators(text)):
            if match[0] != text[match.start() : match.end()]:  # it lies within a call
                continue
            shorter = text[: match.start()] + match.expand(without) + text[match.end() :]
            try:
                idle = set(_parsed(shorter, available)) == set(parsed)
            except InputError:
                idle = False
            if idle:
                warn(message.format(unquoted.requoted(match[0].strip())))


def terms(right: str, available: list[str]) -> list[Term]:
    """The terms of a right-hand side, in which "." stands for the available columns."""
    if "1" in available and DOT.search(operators(right)):
        raise InputError("A column named '1' would be taken for the intercept. Rename it.")
    unquoted = Unquoted.of(right)
    # One column has one identifier, whether it is quoted, bare, or comes from the dot.
    identifiers = {name: f"_quoted{at}_" for at, name in enumerate(unquoted.names)}
    plain = {name for name in identifiers if name.isidentifier() and not keyword.iskeyword(name)}
    text = re.sub(
        r"_quoted\d+_",
        lambda match: name if (name := unquoted.name(match[0])) in plain else match[0],
        unquoted.text,
    )
    offered = [name if name in plain else identifiers.get(name, name) for name in available]
    try:
        parsed = _parsed(text, offered)
    except InputError as error:
        raise InputError(unquoted.requoted(str(error))) from None
    if not parsed:
        raise InputError("The formula has no terms. For an intercept alone, write 'y ~ 1'.")
    _warn_of_idle_parts(unquoted._replace(text=text), offered, parsed)

    def requoted(factor: Factor) -> Factor:
        restore = unquoted.requoted if is_python(factor) else unquoted.name
        return Factor(restore(factor.expr), eval_method=factor.eval_method)

    return [Term(map(requoted, term.factors)) for term in parsed]
