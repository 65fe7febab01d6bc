"""Fill Numba's cache, so that parallel tests and notebooks do not each compile the kernels."""

from concurrent.futures import ProcessPoolExecutor

import shorth
from shorth.kernels.jit import Kernel


def touch(select: str) -> None:
    """Call the kernels behind one kind of selection."""
    Kernel.always = True
    model = shorth.fit("count ~ .", shorth.datasets.load("ceriodaphnia"), "poisson", select=select)
    model.predict_interval(method="shorth")
    model.bootstrap(2)


def main() -> None:
    """Compile the two largest families of kernels side by side."""
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(touch, ("backward-aic", "lasso")))


if __name__ == "__main__":
    main()
