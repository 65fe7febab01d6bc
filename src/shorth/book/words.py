"""The book's words for the keys of the printed tables."""

from collections.abc import Mapping
from typing import Any

PAPERS = {
    "olive2021": "Olive, Rathnayake and Haile",
    "olive2007": "Olive",
    "rathnayake2019": "Rathnayake's thesis",
    "dustin": "Dustin and Clarke",
    "vidoni2003": "Vidoni",
}
YEARS = {
    "olive2021": 2021,
    "olive2007": 2007,
    "rathnayake2019": 2019,
    "dustin": "manuscript",  # we have not seen the tables of the published article
    "vidoni2003": 2003,
}
METHODS = {
    "GLM": "Full GLM",
    "GAM": "GAM",
    "lasso": "Lasso",
    "LVS": "Lasso refit",
    "OHFS": "Olive–Hawkins",
    "BE": "Backward AIC",
    "full": "Full model",
    "reg": "Full model",
    "vs": "Selected",
    "classical": "Classical",
    "semiparametric": "Residual quantile",
    "conservative": "Conservative",
    "optimal": "Residual shorth",
    "Naive": "Naive",
    "AN": "Normal",
    "C-MC": "Cross-validated",
    "boot": "Bootstrap",
    "S-AN": "Bootstrap normal",
    "BMA": "Model average",
    "estimative": "Estimative",
    "approximate": "Normal",
    "improved": "Improved",
}
MEASURES = {
    "coverage": "Coverage",
    "length": "Mean length",
    "length_sd": "SD of the lengths",
    "constant": "Constant",
}
REGIONS = {"pr": "Prediction", "hyb": "Hybrid", "br": "Bickel–Ren"}
TARGETS = {
    "beta_1": "Intercept",
    "beta_2": "First slope",
    "beta_p-1": "Last slope but one",
    "beta_p": "Last slope",
} | {
    f"{short}{suffix}": f"{region}, {part}"
    for suffix, part in (("0", "inactive"), ("1", "active"))
    for short, region in REGIONS.items()
}
ERRORS = {
    "normal": "Normal",
    "t3": "Student's t₃",
    "exponential": "Exponential",
    "uniform": "Uniform",
    "mixture": "Normal mixture",
}
_SYMBOLS = {"psi": "ψ", "draws": "B", "x_new": "x"}
Cell = Mapping[str, Any]


def model(cell: Cell) -> str:
    """The response of a printed cell's simulation."""
    if cell.get("errors"):
        return f"{ERRORS[cell['errors']]} errors"
    if cell.get("trials"):
        return "Binary" if cell["trials"] == "1" else f"Binomial, {cell['trials']} trials"
    if cell["family"] == "poisson" and cell.get("intercept"):
        return f"Poisson, {'small' if cell['intercept'] == '1' else 'large'} counts"
    return str(cell["family"]).capitalize()


def field(cell: Cell, name: str) -> str:
    """One field of a printed cell, in words."""
    if name == "model":
        return model(cell)
    value = cell.get(name, "")
    if not value or name == "criterion":
        return value
    if name in ("alpha", "level"):
        return f"Level {1 - float(value) if name == 'alpha' else float(value):.0%}"
    if name == "measure" and value == "length" and cell.get("target"):
        return "Mean length of an interval, or mean cutoff of a region"
    if named := {"method": METHODS, "measure": MEASURES, "target": TARGETS}.get(name):
        return named[value]
    return f"{_SYMBOLS.get(name, name)}\u00a0=\u00a0{value.replace('inf', '∞')}"


def fields(cell: Cell, names: list[str]) -> str:
    """Several fields, as a phrase."""
    return ", ".join(filter(None, (field(cell, name) for name in names)))


def number(table: str) -> str:
    """A printed table's number, without its paper."""
    return table.partition(":")[2]


def place(cell: Cell) -> str:
    """Where a cell stands within its table, and what it holds."""
    varying = ["n", "k"] * (not cell.get("target")) + ["psi", "alpha", "level", "x_new"]
    of_region = cell.get("target", "")[:-1] in REGIONS and cell["measure"] == "length"
    measure = "cutoff" if of_region else cell["measure"].replace("length_sd", "SD of the lengths")
    return f"{fields(cell, varying)}; {fields(cell, ['criterion', 'method', 'target'])}: {measure}"
