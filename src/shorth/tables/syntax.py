"""The parts of an expression in a formula: Python, with column names in backticks."""

import ast
import re
from collections.abc import Callable
from typing import NamedTuple

from shorth.errors import InputError

QUOTED = re.compile(r"""(`[^`]*`|"[^"]*"|'[^']*')""")
_PLACEHOLDER = re.compile(r"_quoted(\d+)_")
MOST_NESTING = 150  # of an expression's tree, which is walked by recursion


class Unquoted(NamedTuple):
    """Text in which plain placeholders stand for the names that were in backticks."""

    text: str
    names: list[str]

    @classmethod
    def of(cls, text: str) -> "Unquoted":
        """Replace the quoted names, which are numbered in the order of their first mention."""
        quoted = dict.fromkeys(each for each in QUOTED.findall(text) if each.startswith("`"))
        placeholders = {each: f"_quoted{at}_" for at, each in enumerate(quoted)}
        plain = QUOTED.sub(lambda match: placeholders.get(match[0], match[0]), text)
        return cls(plain, [each[1:-1] for each in quoted])

    def name(self, identifier: str) -> str:
        """The column that an identifier stands for."""
        match = _PLACEHOLDER.fullmatch(identifier)
        return self.names[at] if match and (at := int(match[1])) < len(self.names) else identifier

    def requoted(self, text: str) -> str:
        """Some of the text, with its backticks again."""
        return _PLACEHOLDER.sub(lambda match: f"`{self.name(match[0])}`", text)


def _depth(tree: ast.AST) -> int:
    level, depth = [tree], 0
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


def parse(expression: str) -> tuple[ast.expr, Unquoted]:
    """The expression's tree, and the names behind its placeholders."""
    unquoted = Unquoted.of(expression)
    try:
        tree = ast.parse(unquoted.text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"'{expression}' in the formula is neither a column nor an expression. "
            "Put an unusual column name in `backticks`."
        ) from None
    if _depth(tree) > MOST_NESTING:
        raise InputError("An expression in the formula is too long. Compute it as a column first.")
    return tree, unquoted


class _Columns(ast.NodeTransformer):
    """Replaces each mention of a column. Functions, `np` and contrasts are not columns."""

    def __init__(self, unquoted: Unquoted, change: Callable[[str], ast.expr]) -> None:
        self.unquoted, self.change = unquoted, change

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self.change(self.unquoted.name(node.id))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        of_numpy = isinstance(node.value, ast.Name) and node.value.id in ("np", "numpy")
        return node if of_numpy else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return self.change(name)
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
                node.args[0] = self.visit(first)
            case ast.Call(func=ast.Name()):
                node.args = list(map(self.visit, node.args))
                node.keywords = list(map(self.visit, node.keywords))
            case _:
                self.generic_visit(node)
        return node


def with_columns(expression: str, change: Callable[[str], ast.expr]) -> ast.expr:
    """The expression's tree, with each column replaced by what `change` makes of its name."""
    tree, unquoted = parse(expression)
    return _Columns(unquoted, change).visit(tree)


def variables(expression: str) -> list[str]:
    """The columns that an expression reads."""
    found: list[str] = []

    def note(name: str) -> ast.expr:
        found.append(name)
        return ast.Name(name)

    with_columns(expression, note)
    return list(dict.fromkeys(found))


def dated(expression: str) -> set[str]:
    """The columns that an expression takes for dates, as in `days(date)` or `date.dt.month`."""
    found = set()
    for node in ast.walk(with_columns(expression, lambda name: ast.Constant([name]))):  # type: ignore[arg-type]
        match node:
            case ast.Call(ast.Name("days" | "season"), [inner, *_]) | ast.Attribute(inner, "dt"):
                values = (getattr(each, "value", None) for each in ast.walk(inner))
                found |= {value[0] for value in values if isinstance(value, list)}
    return found


def factored(expression: str) -> str | None:
    """The column that `C()` turns into a factor as it stands, if that is the expression."""
    match with_columns(expression, ast.Name):
        case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name), *_]):
            return name
    return None


def call(expression: str, function: str) -> tuple[list[str], dict[str, str]] | None:
    """The positional and named arguments, if the expression is a call of this function."""
    tree, unquoted = parse(expression)
    if not (isinstance(tree, ast.Call) and getattr(tree.func, "id", None) == function):
        return None
    named = {str(each.arg): unquoted.requoted(ast.unparse(each.value)) for each in tree.keywords}
    return [unquoted.requoted(ast.unparse(each)) for each in tree.args], named


def responses(expression: str) -> list[str]:
    """The summands of `a + b`, or the arguments of `cbind(a, b)`."""
    if (bound := call(expression, "cbind")) and (parts := [*bound[0], *bound[1].values()]):
        return parts
    tree, unquoted = parse(expression)
    if not (isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add)):
        return [expression]
    sides = (unquoted.requoted(ast.unparse(side)) for side in (tree.left, tree.right))
    return [part for side in sides for part in responses(side)]
