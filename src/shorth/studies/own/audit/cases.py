"""The kinds of model and the troubles that the audit crosses."""

from shorth.studies.own.audit.truths import TRUTHS

# The ways in which times are seen besides right censoring, and the response that says so.
OBSERVED = {
    "uncensored": "y",
    "left-censored": "Surv(y, seen, type='left')",
    "interval-censored": "Surv(low, y, type='interval2')",
    "late-entry": "Surv(entry, y, seen)",
}
# Each structure, and the truths from which its scenes draw one.
STRUCTURES = {
    "selected": ("gaussian", "poisson", "gamma", "binomial"),
    "smooth": ("gaussian", "poisson", "gamma", "binomial"),
    "grouped": ("gaussian", "poisson", "negative-binomial", "binomial"),
    "weighted": ("gaussian", "gamma", "poisson", "binomial"),
    "exposure": ("poisson", "negative-binomial", "quasi-poisson", "gamma"),
    "library": ("gaussian", "poisson", "quasi-poisson", "gamma"),
    **dict.fromkeys(OBSERVED, ("weibull", "lognormal", "loglogistic")),
    **dict.fromkeys(
        ("sloped", "crossed", "timed"),
        ("gaussian", "gamma", "poisson", "negative-binomial", "binomial"),
    ),
    "dose-response": ("gaussian", "gamma", "poisson", "negative-binomial"),
}
GROUPED = {"grouped": "", "sloped": " + (x | g)", "crossed": " + (1 | g) + (1 | h)"}
KINDS = (*TRUTHS, *STRUCTURES)
# Each trouble, and the doubts that name its cause.
TROUBLES = {
    "none": (),
    "uneven": ("uneven spread", "overdispersion"),
    "tails": ("long tails", "overdispersion", "wild row"),
    "curve": ("curve",),
    "rare": ("separation",),
    "few": ("few rows",),
    "wild": ("wild row", "leverage"),
    "copies": ("copies",),
    "coarse": (),
    "apart": ("separation",),
    "units": (),
    "interaction": ("interaction",),
    "designed": ("curve", "basis", "interaction"),
    "by-group": ("slopes",),
    "tied": ("group means",),
    "spreads": ("group spreads", "overdispersion"),
    "shapes": ("shapes", "long tails", "uneven spread", "overdispersion", "wild row"),
    "walk": ("dependence",),
    "rounded": ("floor", "rounded times"),
    "sorted": (),
}
OF_GROUPS = "by-group", "tied", "spreads"
OF_CURVES = "none", "uneven", "tails", "wild", "copies", "units", "walk", "sorted"
CONTINUOUS = "gaussian", "gamma", "beta", "tweedie", "logged", "weibull", "lognormal", "loglogistic"


def suits(kind: str, trouble: str) -> bool:
    """Whether a kind of model can be in this trouble."""
    if trouble in OF_GROUPS:
        return kind in GROUPED
    if kind == "dose-response":  # whose mean has no other terms to get wrong
        return trouble in OF_CURVES
    if trouble == "rounded":
        return kind in CONTINUOUS
    # A series allows for a walk, a table of frequencies has no order, and a yes or no has no shape.
    return (kind, trouble) not in {("timed", "walk"), ("weighted", "walk"), ("yes-or-no", "shapes")}
