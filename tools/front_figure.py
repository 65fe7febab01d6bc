"""Draw book/front.png, the picture on the README and the book's front page."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import shorth
from shorth.plots.style import SHEET


def main() -> None:
    """Plot the Ceriodaphnia counts in their default 95% bands."""
    data = shorth.datasets.load("ceriodaphnia")
    model = shorth.fit("count ~ concentration + C(strain)", data, family="poisson")
    dose = np.linspace(0, data["concentration"].max(), 200)
    plt.style.use(SHEET)
    figure, axes = plt.subplots(1, 2, figsize=(7.5, 2.7), sharey=True)
    for ax, (strain, rows) in zip(axes, data.groupby("strain"), strict=True):
        band = model.predict_interval({"concentration": dose, "strain": strain})
        ax.fill_between(dose, band["lower"], band["upper"], alpha=0.2, label="95% prediction band")
        ax.plot(dose, band["fit"], label="fitted mean")
        ax.plot(rows["concentration"], rows["count"], "o", mfc="none", label="observed")
        ax.set(title=f"Strain {strain}", xlabel="concentration of jet fuel")
    axes[0].set_ylabel("water fleas")
    axes[1].legend()
    figure.savefig(Path(__file__).parent.parent / "book" / "front.png")


if __name__ == "__main__":
    main()
