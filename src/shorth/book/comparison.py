"""The simulations of "Which interval should I use?", as tables and figures."""

import matplotlib.pyplot as plt
import pandas as pd

from shorth.plots.style import BLUE, GREEN, GREY, ORANGE

TRUTHS = {
    "right": "Right",
    "overdispersed": "Overdispersed",
    "zeros": "Extra zeros",
    "curve": "Lack of fit",
    "tails": "Long tails",
}
COUNTS = ("poisson", "binomial")
# Each hard case's heading, and its label with a place for its size.
HARD = {
    "known-poisson": ("Overdispersed groups", "Poisson, known group"),
    "new-poisson": ("Overdispersed groups", "Poisson, new group"),
    "known-binomial": ("Overdispersed groups", "Binomial, known group"),
    "new-binomial": ("Overdispersed groups", "Binomial, new group"),
    "known-negative-binomial": ("Overdispersed groups", "Negative binomial, known group"),
    "new-negative-binomial": ("Overdispersed groups", "Negative binomial, new group"),
    "few-gaussian": ("Few groups", "Gaussian, {} strong groups"),
    "few-faint-gaussian": ("Few groups", "Gaussian, {} groups"),
    "few-poisson": ("Few groups", "Poisson, {} groups"),
    "few-binomial": ("Few groups", "Binomial, {} groups"),
    "exposure": ("A larger row", "{:,} times the exposure"),
    "trials": ("A larger row", "{:,} times the trials"),
    "tenth-gaussian": ("Heteroscedastic", "A noisy tenth, Gaussian"),
    "tenth-poisson": ("Heteroscedastic", "A noisy tenth, Poisson"),
    "rising-spread": ("Heteroscedastic", "A rising spread"),
    "noisy-ends": ("Heteroscedastic", "Noisy at both ends"),
    "heavy-row": ("Heteroscedastic", "A mean of 400 noisy rows"),
    "rare-gamma": ("A rare level", "Gamma, level of {}"),
    "rare-negative-binomial": ("A rare level", "Negative binomial, level of {}"),
    "rare-poisson": ("A rare level", "Poisson, level of {}"),
    "rare-weibull": ("A rare level", "Weibull, level of {}"),
    "rare-overdispersed": ("A rare level", "Overdispersed, level of {}"),
    "slip-in-predictor": ("Outliers and duplicates", "A predictor of 9999, n = {}"),
    "slip-in-response": ("Outliers and duplicates", "A response of 9999, n = {}"),
    "copied": ("Outliers and duplicates", "Each row three times"),
    "skewed-groups": ("Skewed groups", "Upper limit, new group"),
    "early-weibull": ("Lower 90% limits for survival", "Early failures, Weibull"),
    "early-lognormal": ("Lower 90% limits for survival", "Early failures, lognormal"),
    "right-weibull": ("Lower 90% limits for survival", "A right Weibull, n = {}"),
    "normal-errors": ("Linear models", "Normal errors, n = {}"),
    "exponential-errors": ("Linear models", "Exponential errors, n = {:,}"),
    "heavy-errors": ("Linear models", "Long tails, n = {}"),
    "nearly-separated": ("Yes or no", "Nearly separated, n = {}"),
    "mislabelled": ("Yes or no", "Mislabelled, n = {}"),
    "autoregressive": ("Dependent rows", "Autoregressive errors"),
}


def unstable(study: pd.DataFrame) -> pd.Series:
    """Which mean lengths a run or two rule, so that their standard error is over half of them."""
    return study["length_se"] > study["length"] / 2


def against_shorth(study: pd.DataFrame) -> pd.DataFrame:
    """A row for each scenario and recipe: both coverages, the same for the rows of greatest mean,
    the ratio of the mean lengths, and whether a few runs rule the default's."""
    keys = ["family", "intercept", "trials", "n", "p", "k", "psi", "recipe"]
    parts = study["method"].str.partition("/")
    study = study.assign(recipe=parts[0], method=parts[2], unstable=unstable(study))
    measures = ["coverage", "length", "highest", "unstable"]
    wide = study.pivot_table(measures, keys, "method", sort=False)
    cases = wide["coverage"].assign(ratio=wide["length", "auto"] / wide["length", "shorth"])
    cases = cases.join(wide["highest"].add_prefix("highest "))
    cases["unstable"] = wide["unstable", "auto"] > 0
    return cases.rename_axis(columns=None).reset_index().astype({"intercept": int, "trials": int})


def wrong_counts(study: pd.DataFrame) -> pd.Series:
    """Which rows are of a count model that is wrong."""
    return study["family"].isin(COUNTS) & (study["truth"] != "right")


def with_length_ratio(study: pd.DataFrame) -> pd.DataFrame:
    """Add each mean length over the default's in the same scenario."""
    scenario = ["family", "truth"]
    default = study[study["method"] == "conformal"].set_index(scenario)["length"]
    return study.assign(ratio=study["length"] / study.join(default.rename("of"), scenario)["of"])


def plot_misfit(study: pd.DataFrame) -> None:
    """A row for each method: its coverage and its relative length in each scenario."""
    order = list(dict.fromkeys(["conformal", "normal-cv", *study["method"]]))
    study = study.assign(ratio=study["ratio"].mask(unstable(study)))
    right, counts = study["truth"] == "right", wrong_counts(study)
    kinds = {
        "a right model": (right, "o", BLUE),
        "a wrong count model": (counts, "x", ORANGE),
        "a wrong continuous model": (~right & ~counts, "^", GREEN),
    }
    figure, axes = plt.subplots(1, 2, figsize=(8, 6.5), sharey=True)
    for ax, measure, reference in zip(axes, ("coverage", "ratio"), (0.95, 1), strict=True):
        ax.axvline(reference, color=GREY, lw=0.8)
        ax.grid(axis="y", alpha=0.3)
        for label, (chosen, marker, colour) in kinds.items():
            rows = study[chosen]
            places = rows["method"].map(order.index)
            ax.plot(rows[measure], places, marker, color=colour, mfc="none", ms=5, label=label)
    axes[0].set_yticks(range(len(order)), ["Default", *order[1:]], fontsize=9)
    axes[0].set(xlabel="coverage", ylim=(len(order) - 0.5, -0.5))
    axes[1].set(xlabel="mean length over the default's", xscale="log")
    axes[1].set_xticks([0.5, 1, 2, 4], ["0.5", "1", "2", "4"])
    axes[1].minorticks_off()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    plt.show()


def hard_cases(study: pd.DataFrame) -> pd.DataFrame:
    """By case and size: the coverage and mean length of the default and of the plug-in method."""
    wide = study.pivot_table(["coverage", "length"], ["case", "size"], "method")
    return wide.loc[list(HARD)]


def split_hard(cases: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The default's coverage in the cases that have no line of their own, and under censoring."""
    covered = cases["coverage", "auto"]
    survival = covered[[HARD[case][0] == HARD["right-weibull"][0] for case, _ in covered.index]]
    apart = ["autoregressive", "noisy-ends", "heavy-row"]
    return covered.drop(survival.index).drop(apart, level=0), survival


def hard_table(cases: pd.DataFrame) -> pd.DataFrame:
    """Those cases, in words."""
    columns = {
        ("Coverage", "Default"): cases["coverage", "auto"],
        ("Coverage", "Plug-in"): cases["coverage", "trusting"],
        ("", "Ratio of lengths"): cases["length", "auto"] / cases["length", "trusting"],
    }
    labels = [(HARD[case][0], HARD[case][1].format(size)) for case, size in cases.index]
    return pd.DataFrame(columns).set_axis(pd.MultiIndex.from_tuples(labels))
