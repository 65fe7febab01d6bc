"""Whether the doses fix a dose–response curve: its two plateaus, and its steepness."""

from shorth.doubts.record import Finding, Found, Unchecked
from shorth.errors import listing
from shorth.fitting.curves import EC50, SLOPE
from shorth.fitting.dose_response import CurveFit
from shorth.tables.building import TableFit
from shorth.uncertainty.error import Uncertainty

LEVEL = 0.95  # that of the summary's usual limits, whose open ends this explains
USABLE = "Limits for rows and unknowns within the doses can be used."
ENDS = (EC50, -1), (EC50, 1), (SLOPE, 1)
OPEN = f"So the EC50 has an open limit, and little is known of that plateau. {USABLE}"
# By whether the EC50 may be far below the doses, and far above them: the finding, and the advice.
SAID = {
    (True, True): (
        "No plateau: the response levels off at neither end, or hardly changes with the dose",
        f"So the EC50 has no limits. {USABLE} Use a wider range of doses.",
    ),
    (True, False): (
        "No plateau: the response has not levelled off at the low doses",
        f"{OPEN} Add lower doses, and a dose of 0.",
    ),
    (False, True): (
        "No plateau: the response has not levelled off at the high doses",
        f"{OPEN} Add higher doses.",
    ),
}
TOO_STEEP = (
    "Too few doses lie between the plateaus",
    "So the slope has an open limit. If the curve suits the data, the summary's limits for the "
    "EC50 can be used, but do not rely on those for other doses or for unknowns. Add doses near "
    "the EC50.",
)


def unfixed(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Report the curves whose ec50 or slope has an open profile likelihood limit, and say why.

    An ec50 that may lie far beyond the doses means that the plateau on that side was not reached.
    A slope that may be infinite means that too few doses lie between the plateaus.
    """
    if not isinstance(fit := built.fit, CurveFit):
        raise Unchecked
    critical = uncertainty.critical_values((1 + LEVEL) / 2)
    levels_of: dict[tuple[str, str], list[str]] = {}
    for curve, level in enumerate(fit.curves.levels):
        low, high, steep = (fit.is_open(curve, *end, critical) for end in ENDS)
        if low or high or steep:
            levels_of.setdefault(SAID.get((low, high), TOO_STEEP), []).append(level)
    for (found, advice), levels in levels_of.items():
        which = f" for {listing(levels)}" if levels[0] else ""
        spares = () if (found, advice) == TOO_STEEP else ("dose", "inverse")
        yield Finding(f"{found}{which}. {advice}", spares=spares)
