"""How a design matrix holds the doses of one or more four-parameter logistic curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.errors import FitError

PARAMETERS = "bottom", "top", "ec50", "slope"
BOTTOM, TOP, EC50, SLOPE = range(4)


@dataclass(frozen=True, eq=False)
class Curves:
    """A curve for each level. `parallel` ones share all their parameters but ec50.

    The design has a column for each coefficient, like a linear model's. A row has 1 in the column
    of its curve's ec50, and u, u² and u³ in those of bottom, top and slope, where u is
    log(1 + dose / `unit`). So whatever reads a design as a description of its rows, such as the
    check for extrapolation or the model of the residuals' spread, sees a cubic in log dose.
    """

    levels: tuple[str, ...]  # one empty name if there is a single curve
    parallel: bool
    unit: float  # the least positive dose in training

    @cached_property
    def places(self) -> Ints:
        """For each curve, the positions of its four parameters among the coefficients."""
        count = len(self.levels)
        widths = np.array([1, 1, count, 1]) if self.parallel else np.full(4, count)
        return np.cumsum(widths) - widths + np.outer(np.arange(count), widths > 1)

    @cached_property
    def kinds(self) -> Ints:
        """For each coefficient, which of the `PARAMETERS` it is."""
        return np.unique(self.places, return_index=True)[1] % 4

    @property
    def names(self) -> list[str]:
        """The coefficients' names, such as `top`, or `ec50[A]` for one that a level has alone."""
        names = {}
        for (curve, kind), at in np.ndenumerate(self.places):
            own = f"[{self.levels[curve]}]" if np.ptp(self.places[:, kind]) else ""
            names[at] = PARAMETERS[kind] + own
        return [names[at] for at in sorted(names)]

    def columns(self, dose: Floats, curve: Ints) -> Floats:
        """The design of rows with these doses, on these curves. A negative dose gives NaN."""
        u = np.log1p(np.where(dose >= 0, dose, np.nan) / self.unit)
        x = np.zeros((u.size, self.kinds.size))
        np.put_along_axis(x, self.places[curve], u[:, None] ** [1, 2, 0, 3], axis=1)
        return x

    def read(self, x: Floats) -> tuple[Floats, Ints]:
        """From a design: each row's log dose, which is -∞ for 0, and the number of its curve."""
        curve = x[:, self.places[:, EC50]].argmax(axis=1)
        u = x[np.arange(len(x)), self.places[curve, BOTTOM]]
        with np.errstate(divide="ignore"):
            return np.log(self.unit * np.expm1(u)), curve

    def check(self, x: Floats, y: Floats) -> None:
        """Refuse rows that cannot fix every coefficient, and say what they lack."""
        log_dose, curve = self.read(x)
        counts = [np.unique(log_dose[curve == at]).size for at in range(len(self.levels))]
        for at, (level, count) in enumerate(zip(self.levels, counts, strict=True)):
            whose = f"The curve of '{level}'" if level else "The curve"
            shares = self.parallel and max(counts) >= 4
            if count < (1 if shares else 4):
                raise FitError(
                    f"{whose} has {count} distinct doses, and its four parameters need at least 4: "
                    "one on each plateau, and two between them. For fewer, use C(dose)."
                )
            if not np.ptp(y if shares else y[curve == at]):
                raise FitError(f"{whose} has the same response at every dose, and so no EC50.")
