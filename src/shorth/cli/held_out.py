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


def _ways(model: Model) -> list[dict[str, Any]]:
    """The arguments of `compare` for each way of holding rows out that suits the model."""
    encoder = model._built.encoder
    timed = encoder.roles.time is not None  # then single rows would be filled in, not forecast
    ways = [] if timed else [{"groups": False, "time": False}]
    if encoder.roles.bars:
        ways.append({"time": False})
    if timed or any(each.dates and not each.dates.durations for each in encoder.variables.values()):
        ways.append({"groups": False})
    return ways


def _table(every: pd.DataFrame, worst: str) -> str:
    """Of `every` subgroup: all the rows, each third of the fitted values, and the `worst`."""
    names = [subgroups.ALL, *(f"{third} third of fits" for third in subgroups.THIRDS), worst]
    table = every.loc[[name for name in dict.fromkeys(names) if name in every.index]]
    percents = table[["coverage", "lower", "upper"]].map("{:.1%}".format)
    shown = {"rows": table["rows"].map("{:,.0f}".format), "covered": percents["coverage"]}
    shown["95% limits"] = percents["lower"] + " to " + percents["upper"]
    names = list(table.index.str.replace("third of fits$", "third of fitted values", regex=True))
    return pd.DataFrame(shown).set_axis(names).to_html()


def _sentence(found: Comparison) -> str:
    """What was held out, and the intervals' mean width if that is finite."""
    about = f"With {escape(found.attrs['held_out'])} held out"
    if (length := found["length"].item()) < float("inf"):
        text = decimals.number(length, decimals.places(length, 3))
        scale = escape(found.attrs["scale"].strip("`"))
        about += f", the intervals' mean width is {text}, in the units of <code>{scale}</code>"
    return f"<p>{about}:</p>"


def measured(model: Model, options: dict[str, Any]) -> tuple[str, list[str]]:
    """The model's coverage under each way of holding rows out, as HTML; and any warnings.

    There is a warning for each coverage whose upper 95% limit is below the level.
    """
    options, page, shortfalls = dict(options), "", []
    options["methods"] = options.pop("method", None)
    for way in _ways(model):
        try:
            with unwarned():
                found = compare(model, **way, **options)
        except InputError as error:
            gist = str(error).replace("model 'model'", "the model").partition(" Pass ")[0]
            page += f"<p>One measure could not be made. {escape(for_page(gist))}</p>"
            continue
        every = found.subgroups.droplevel(found.index.names)
        page += _sentence(found) + _table(every, found["worst"].item())
        overall, level = every.loc[subgroups.ALL], found.attrs["level"]
        if overall["upper"] < level:
            shortfalls.append(
                f"In a test with {found.attrs['held_out']} held out, the limits for single rows "
                f"covered only {overall['coverage']:.1%} of them, where the aim is "
                f"{100 * level:g}%. Expect the same of such rows in future, or try another model."
            )
    return page, shortfalls
