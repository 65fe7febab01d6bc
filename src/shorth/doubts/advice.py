"""The formula that a message offers: the user's own, with a term added or replaced."""

from collections.abc import Collection

import numpy as np

from shorth.errors import typed
from shorth.tables.building import TableFit
from shorth.tables.design import Design

MOST_SHOWN = 8  # terms: about a line of text, beyond which only the change is given


def spelled(design: Design, term: str) -> str:
    """A term as a formula must have it, with backticks around any awkward name of a column."""
    if term in design.variables:
        return typed(term)
    return ":".join(typed(part) if part in design.variables else part for part in term.split(":"))


def _left_side(built: TableFit) -> str:
    """The response as a formula has it, with any failures, censoring or late entry."""
    roles = built.encoder.roles
    if roles.failures is not None:
        return f"cbind({roles.response}, {roles.failures})"
    if roles.latest is not None and roles.event is not None:
        return f"Surv({roles.response}, {roles.latest}, {roles.event}, type='interval')"
    if roles.latest is not None:
        return f"Surv({roles.response}, {roles.latest}, type='interval2')"
    if roles.uncensored:
        return roles.response
    parts = [roles.entry, roles.response, roles.event, roles.censoring == "left" and "type='left'"]
    return f"Surv({', '.join(part for part in parts if part)})"


def own_terms(built: TableFit) -> tuple[list[str], list[str]]:
    """The model's fixed terms and its random effects, as a formula has them."""
    design, structure = built.encoder.design, built.encoder.structure
    bars = list(map(str, structure.bars)) if structure else []
    return [spelled(design, term) for term in design.term_names], bars


def formula_with(built: TableFit, added: str, dropped: Collection[str] = ()) -> str:
    """A sentence that offers the model's formula, with the term `added` and without the `dropped`.

    The `dropped` are spelled as a formula has them, and may be random effects.
    """
    design, roles = built.encoder.design, built.encoder.roles
    fixed, bars = own_terms(built)
    if len(own := fixed + bars) > MOST_SHOWN:
        instead = f", in place of {' + '.join(dropped)}" if dropped else ""
        return f"Add {added} to the formula{instead}."
    at = min((own.index(term) for term in dropped), default=len(fixed))
    terms = [term for term in [*own[:at], added, *own[at:]] if term not in dropped]
    if not (np.any(design.terms.of_column < 0) or design.curves):
        terms.insert(0, "0")
    replaced = roles.groups is not None and f"(1 | {typed(roles.groups)})" in dropped
    unless = f", and leave out groups='{roles.groups}'" if replaced else ""
    return f'Try the formula "{_left_side(built)} ~ {" + ".join(terms)}"{unless}.'
