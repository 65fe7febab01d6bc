"""Our own study: what each of our corrections earns, found by taking it out.

A correction is taken out by replacing a function or a constant of the package while a run lasts.
The variants of one run all get the same data and the same random numbers.
"""

from shorth.studies.own import real_data
from shorth.studies.own.ablation import answers, rows
from shorth.studies.scenario import Scenario


def wanted() -> dict[Scenario, int]:
    """Each scenario, with the runs that are stored."""
    found: dict[Scenario, int] = {rows.OnRealData(name): 1 for name in real_data.REAL}
    found |= {rows.OnHardCase(*case): 40 for case in rows.HARD_CASES}
    return found | {answers.OfAnswer(part): 100 for part in answers.PARTS}
