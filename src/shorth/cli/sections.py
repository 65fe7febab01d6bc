"""The parts of a report, as HTML. Everything that came from the user's file is escaped."""

import base64
import io
import json
import warnings
from collections.abc import Iterable
from html import escape
from typing import Any

import pandas as pd

from shorth import progress
from shorth.cli import predict
from shorth.cli.arguments import INTERVAL, given
from shorth.errors import FitError, ShorthWarning
from shorth.files import writing
from shorth.intervals.diagnostics import held_out_coverage
from shorth.intervals.prediction import PreparedMethod

MOST_ROWS = 1000


def _bullets(sentences: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(sentence)}</li>' for sentence in sentences)}</ul>"


def _image(ax: Any, alt: str) -> str:
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    ax.figure.savefig(buffer, format="png", dpi=110)
    plt.close(ax.figure)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{alt}" src="data:image/png;base64,{data}">'


class Report:
    """A model of the user's file, and a method for each section about it."""

    def __init__(self, arguments: str) -> None:
        progress.switch_off()  # what the notebook prints is seen only when it has finished
        self.arguments = json.loads(arguments)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ShorthWarning)
            self.prediction = predict.compute(self.arguments)
        self.doubts = [str(each.message) for each in caught if each.category is ShorthWarning]
        self.model, self.built = self.prediction.model, self.prediction.model._built
        self.options = given(self.arguments, INTERVAL | {"seed": None})
        self.options.pop("survived", None)

    def advice(self) -> str:
        """What looks wrong, and what to do about it."""
        found = [doubt.message for doubt in self.model.doubts()] or [
            "The checks on spread, shape, curvature and serial dependence found nothing amiss."
        ]
        return _bullets(dict.fromkeys(found + self.doubts))

    def fit(self) -> str:
        """The model and its coefficients."""
        model, family, n = self.model, self.built.fit.recipe.family, len(self.built.fit.sample)
        about = (
            f"<code>{escape(self.arguments['formula'])}</code>, fitted to {n:,} rows with the "
            f"{model.family} family and the {model.link} link."
        )
        if family.dispersed:
            about += f" The dispersion is {model.dispersion:.4g}."
        if model.group_sd is not None:
            about += f" The groups' standard deviation is {model.group_sd:.4g}."
        return (
            f"<p>{about}</p>{model.coefficients.to_frame().to_html(float_format='{:.5g}'.format)}"
        )

    def response_plot(self) -> str:
        """The response plot."""
        ax = self.model.plot_response(**self.options)
        return _image(ax, "The responses and their limits against the linear predictor.")

    def overdispersion_plot(self) -> str:
        """The overdispersion plot, where there is one."""
        if self.built.fit.recipe.family.survival:
            return "<p>This plot does not apply to survival times.</p>"
        return _image(
            self.model.plot_overdispersion(), "Squared residuals against the model's variance."
        )

    def coverage(self) -> str:
        """Coverage of rows that the model has not seen."""
        predictor = PreparedMethod.of(self.built, **self.options)
        try:
            table = held_out_coverage(predictor)
        except FitError as error:
            return f"<p>It could not be measured. {escape(str(error))}</p>"
        shown = table[["covered", "total"]].map("{:.0f}".format)
        shown["rate"] = table["rate"].map("{:.1%}".format)
        shown["95% limits"] = [
            f"{low:.1%} to {high:.1%}" for low, high in table[["lower", "upper"]].to_numpy()
        ]
        return f"<p>The aim is {100 * predictor.request.level:g}%.</p>{shown.to_html()}"

    def intervals(self) -> str:
        """The first rows, with their limits."""
        cells, intervals = self.prediction.cells, self.prediction.intervals
        level, method = intervals.attrs["level"], intervals.attrs["method"]
        about = f"Level {level:g}, by the <code>{method}</code> method."
        if "row_level" in intervals.attrs:
            about += " The limits hold all the rows at once."
        if len(cells) > MOST_ROWS:
            about += f" These are the first {MOST_ROWS:,} of {len(cells):,} rows;"
            about += " <code>shorth predict</code> writes them all."
        table = writing.joined(cells.head(MOST_ROWS), intervals.head(MOST_ROWS), digits=5)
        answers = list(intervals.columns)  # they come first, so that no label can push them away
        table = table[answers + [name for name in table.columns if name not in answers]]
        with pd.option_context("display.max_colwidth", 80):
            return f"<p>{about}</p>{table.to_html(index=False)}"
