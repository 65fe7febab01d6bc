"""The report's figures as HTML. Each is explained by what its own legend holds."""

import base64
import io
import re
from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np

from shorth.errors import unwarned
from shorth.plots.view import HIDDEN
from shorth.tables.building import TableFit
from shorth.tables.encoder import columns_behind

SIZE, DPI = (5.6, 4.2), 130  # small enough that its text can be read on a phone
MOST_PREDICTORS = 3

# Each sentence, by the starts of the legend's labels for all that it speaks of.
MEANINGS = {
    ("fitted me",): "The model's prediction is the solid line.",
    ("at other levels",): "Faint points are of other categories than the title names.",
    ("lowess", "mean function|median"): (
        "If the model is right, the dashed local average follows the solid curve."
    ),
    ("slice proportions",): "If the model is right, the steps follow the solid curve.",
    (r"censored \(at",): "A triangle is a censored value, and points towards the true one.",
    ("not covered",): "Orange points lie outside their limits, as a few should.",
    ("slope 4|4 times that",): (
        "If the family is right, about 95% of the points lie below the orange line."
    ),
    ("least squares", "identity|model variance"): "The dashed line should lie near the black one.",
    (r"\d+ off the scale",): "A diamond at the edge stands for a point that lies beyond it.",
    ("named in a warning",): "A ring marks a row that a message at the top of the page is about.",
    ("extrapolated",): (
        "An orange square marks a new row that lies beyond the data, where the band is untested."
    ),
}


def figure(draw: Callable[..., Any], about: str) -> str:
    """The figure that `draw` puts on the axes `ax`, and a caption that starts with `about`."""
    from matplotlib.figure import Figure

    ax, buffer = (canvas := Figure(SIZE, layout="constrained")).subplots(), io.BytesIO()
    ax.spines[["top", "right"]].set_visible(False)
    with unwarned():  # the report's opening has the warnings of the user's own rows
        labels = draw(ax=ax).get_legend_handles_labels()[1]
    canvas.savefig(buffer, format="png", dpi=DPI)
    seen = [label for label in labels if not label.endswith(HIDDEN)]
    said = [
        text
        for keys, text in MEANINGS.items()
        if all(any(re.match(key, label) for label in seen) for key in keys)
    ]
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    caption = f"<figcaption>{escape(' '.join([about, *said]))}</figcaption>"
    return f'<figure><img alt="{escape(about)}" src="{source}">{caption}</figure>'


def leading_predictors(built: TableFit) -> list[str]:
    """The few whose terms move the linear predictor most, of those that the model kept."""
    fit, design = built.fit, built.encoder.design
    sway = dict.fromkeys(design.variables, 0.0)
    for at in range(len(design.term_names)):
        own = design.terms.of_column == at
        size = float(np.std(fit.sample.x[:, own] @ fit.coefficients[own]))
        for name in sway.keys() & columns_behind(design, own):
            sway[name] += size
    return sorted(filter(sway.get, sway), key=lambda name: -sway[name])[:MOST_PREDICTORS]
