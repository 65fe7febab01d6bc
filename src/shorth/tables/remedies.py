"""What to type in place of random effects that a family or a link cannot take."""

from shorth.errors import typed
from shorth.tables.bars import Bar
from shorth.tables.roles import Roles


def random_effects(roles: Roles) -> str:
    """The random effects as the user gave them: the argument `groups`, or terms like `(1 | g)`."""
    return "groups" if roles.groups is not None else " + ".join(map(str, roles.bars))


def _as_fixed(bar: Bar) -> str:
    """The ordinary terms that give each group its own coefficients, such as `(x) * C(g)`."""
    factor = ":".join(f"C({typed(name)})" for name in bar.factor)
    return factor if bar.terms == "1" else f"({bar.terms}) * {factor}"


def for_unsuited_groups(roles: Roles, link: str) -> str:
    """The message for random effects under a family or a link that has none, with a way forward.

    Another link or family is offered only if it reads the same columns in the same way. Otherwise
    the groups can be a factor, which every family takes.
    """
    family = roles.family
    opening = f"{random_effects(roles)} suits only some models, and not the {family.name} family"
    if family.group_links:
        return f"{opening} with the {link} link. Use link='{family.group_links[0]}'."
    if family.has_trials or (family.discrete and family.least == 0 and not family.inflated):
        other = "binomial" if family.has_trials else "negative-binomial"
        if roles.weights is None or not family.scaled:
            return (
                f"{opening}. Use family='{other}'. Its default intervals also allow for counts "
                "that vary more than expected (overdispersion)."
            )
    return (
        f"{opening}. Leave it out, and add {' + '.join(map(_as_fixed, roles.bars))} to the "
        "formula. That gives limits for the groups in the data, but not for new groups."
    )
