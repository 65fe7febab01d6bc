"""A report's test of its intervals on held-out rows: single rows, new groups or later dates."""

from html import escape
from typing import Any

import pandas as pd

from shorth.api import compare
from shorth.cli import decimals
from shorth.cli.words import for_page
from shorth.comparing import subgroups
from shorth.comparing.comparison import Comparison
from shorth.errors import InputError, unwarned
from shorth.model import Model

Measure = Comparison | InputError  # a cross-validation, or the reason why it could not be made


def _measure(model: Model, options: dict[str, Any]) -> Measure:
    method = options.pop("method", None)
    try:
        with unwarned():
            return compare(model, methods=method, **options)
    except InputError as error:
        return error


def measures(model: Model, options: dict[str, Any]) -> list[Measure]:
    """The model's coverage under each way of holding rows out that suits it."""
    encoder = model._built.encoder
    timed = encoder.roles.time is not None  # then single rows would be filled in, not forecast
    ways = [] if timed else [{"groups": False, "time": False}]
    if encoder.roles.bars:
        ways.append({"time": False})
    if timed or any(each.dates and not each.dates.durations for each in encoder.variables.values()):
        ways.append({"groups": False})
    return [_measure(model, way | options) for way in ways]


def _by_subgroup(found: Comparison) -> pd.DataFrame:
    return found.subgroups.droplevel(found.index.names)


def shortfalls(made: list[Measure]) -> list[str]:
    """A warning for each measure whose coverage has an upper 95% limit below the level."""
    said = []
    for found in (each for each in made if isinstance(each, Comparison)):
        overall, level = _by_subgroup(found).loc[subgroups.ALL], found.attrs["level"]
        if overall["upper"] < level:
            said.append(
                f"In a test with {found.attrs['held_out']} held out, the limits for single rows "
                f"covered only {overall['coverage']:.1%} of them, where the aim is "
                f"{100 * level:g}%. Expect the same of such rows in future, or try another model."
            )
    return said


def _table(found: Comparison) -> str:
    """All the rows, each third of the fitted values, and the subgroup that is covered least."""
    every, worst = _by_subgroup(found), found["worst"].item()
    names = [subgroups.ALL, *(f"{third} third of fits" for third in subgroups.THIRDS), worst]
    table = every.loc[[name for name in dict.fromkeys(names) if name in every.index]]
    shown = {
        "rows": table["rows"].map("{:,.0f}".format),
        "covered": table["coverage"].map("{:.1%}".format),
        "95% limits": [
            f"{low:.1%} to {high:.1%}" for low, high in table[["lower", "upper"]].to_numpy()
        ],
    }
    names = list(table.index.str.replace("third of fits$", "third of fitted values", regex=True))
    return pd.DataFrame(shown).set_axis(names).to_html()


def as_html(found: Measure) -> str:
    """A sentence and a table for one measure."""
    if isinstance(found, InputError):
        gist = str(found).replace("model 'model'", "the model").partition(" Pass ")[0]
        return f"<p>One measure could not be made. {escape(for_page(gist))}</p>"
    about = f"With {escape(found.attrs['held_out'])} held out"
    if (length := found["length"].item()) < float("inf"):
        text = decimals.number(length, decimals.places(length, 3))
        scale = escape(found.attrs["scale"].strip("`"))
        about += f", the intervals' mean width is {text}, in the units of <code>{scale}</code>"
    return f"<p>{about}:</p>{_table(found)}"
