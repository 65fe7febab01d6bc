"""Draw book/front.png, the picture on the README and the book's front page."""

from pathlib import Path

import matplotlib.pyplot as plt

import shorth
from shorth.plots.style import SHEET


def main() -> None:
    """Plot the Ceriodaphnia counts in their default 95% bands."""
    data = shorth.datasets.load("ceriodaphnia")
    model = shorth.fit("count ~ concentration + C(strain)", data, family="poisson")
    plt.style.use(SHEET)
    ax = model.plot("concentration", by="strain", ax=plt.subplots(figsize=(7, 3.6))[1])
    ax.set(xlabel="concentration of jet fuel", ylabel="water fleas")
    plt.savefig(Path(__file__).parent.parent / "book" / "front.png")


if __name__ == "__main__":
    main()
