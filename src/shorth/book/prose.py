"""Sentences and captions whose numbers come from the computation."""

from collections.abc import Iterable
from inspect import cleandoc

from IPython.display import Markdown, display

FAILED_CLAIM = "With these parameters, one statement in the text does not hold:"


def say(text: str) -> None:
    """Show a paragraph of Markdown."""
    display(Markdown(cleandoc(text)))


def caption(label: str, text: str) -> None:
    """Show a caption such as "Figure 2". It is an output, so Jupyter shows it as the book does."""
    say(f'<div class="caption">\n\n**{label}.** {" ".join(text.split())}\n\n</div>')


def claim(holds: object, statement: str) -> None:
    """Assert a statement that the text makes about a result.

    A reader's rerun must not stop because another seed or level gives another answer, so a false
    statement is flagged on the page. The book's own build and its tests fail on that flag.
    """
    if not holds:
        say(f"> **{FAILED_CLAIM}** {' '.join(statement.split())}")


def listed(items: Iterable[object]) -> str:
    """A phrase such as "1, 2 and 3", or "none"."""
    *first, last = [str(item) for item in items] or ["none"]
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: int, noun: str) -> str:
    """A phrase such as "no cells", "1 cell" or "1,200 cells"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}" if count else f"no {noun}s"
