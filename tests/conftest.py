import matplotlib
import matplotlib.pyplot as plt
import pytest
from helpers import reference_data

import shorth

matplotlib.use("Agg")


@pytest.fixture
def data():
    return reference_data()


@pytest.fixture
def ceriodaphnia():
    table = shorth.datasets.load("ceriodaphnia")
    return shorth.fit("count ~ concentration + C(strain)", table, "poisson")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
