"""Ellipsoidal regions from a cloud of points: (2.5) to (2.7) of Rathnayake (2019)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from shorth.arrays import Bools, Floats
from shorth.checks import check_level
from shorth.errors import InputError
from shorth.intervals.windows import inflated_mass

REGIONS = ("prediction", "bickel-ren", "hybrid")


def quantile(values: Floats, mass: float) -> float:
    """The interpolated (type 7) quantile. Unlike NumPy's, it tolerates infinite values."""
    ordered, position = np.sort(values), (values.size - 1) * mass
    low, high = ordered[int(position)], ordered[min(int(position) + 1, values.size - 1)]
    return float(high if np.isinf(high) else low + position % 1 * (high - low))


class Metric:
    """Mahalanobis distance under a cloud's covariance.

    Where the cloud does not vary it is flat, and a point off it is infinitely far away. A cloud
    of zeros thus gives the region {0}.
    """

    def __init__(self, cloud: Floats) -> None:
        self.mean = cloud.mean(axis=0)
        deviations = cloud - self.mean
        self.covariance = deviations.T @ deviations / (len(cloud) - 1)
        spread = np.sqrt(self.covariance.diagonal())
        varies = spread > 1e-14 * np.abs(self.mean)
        self._unit = np.where(varies, spread, np.maximum(1e-6 * np.abs(self.mean), 1e-100))
        values, vectors = np.linalg.eigh(self.covariance / np.outer(self._unit, self._unit))
        regular = values > 1e-12
        self.rank = int(regular.sum())
        self._along = vectors[:, regular] / np.sqrt(values[regular])
        self._across = vectors[:, ~regular]

    def __call__(self, deviations: Floats) -> Floats:
        """The length of each row."""
        scaled = deviations / self._unit
        length = np.sqrt(np.square(scaled @ self._along).sum(axis=-1))
        if self._across.size:
            length = np.where(np.abs(scaled @ self._across).max(axis=-1) > 1e-4, np.inf, length)
        return length


@dataclass(frozen=True)
class Test:
    """A test that rejects a value outside a region."""

    __test__ = False

    reject: bool
    distance: float
    cutoff: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Region:
    """The points within Mahalanobis distance `cutoff` of `centre`."""

    centre: Floats
    cutoff: float
    _metric: Metric
    _reference: Floats  # the distances that set the cutoff

    @property
    def covariance(self) -> Floats:
        """The matrix that defines the distance."""
        return self._metric.covariance

    def distance(self, points: ArrayLike) -> Floats:
        """The distance from the centre to a point, or to each row of points."""
        points = np.atleast_1d(np.asarray(points, float))
        if points.shape[-1] != self.centre.size or not np.isfinite(points).all():
            raise InputError(
                f"A point needs {self.centre.size} finite coordinates; got shape {points.shape}."
            )
        return self._metric(points - self.centre)

    def contains(self, points: ArrayLike) -> Bools:
        """Whether a point, or each row of points, lies in the region, boundary included."""
        distance = self.distance(points)
        return (distance <= self.cutoff * (1 + 1e-12)) & np.isfinite(distance)

    def test(self, value: ArrayLike) -> Test:
        """Test a value. The p-value is the share of the cloud that lies at least as far out."""
        distance = float(self.distance(value))
        farther = int(np.count_nonzero(self._reference >= distance * (1 - 1e-12)))
        inside = distance <= self.cutoff * (1 + 1e-12) and distance < np.inf
        return Test(not inside, distance, self.cutoff, farther / self._reference.size)

    def __repr__(self) -> str:
        return f"Region(centre={np.round(self.centre, 4).tolist()}, cutoff={self.cutoff:.4g})"


def regions(cloud: Floats, estimate: Floats, level: float) -> dict[str, Region]:
    """The three regions around a bootstrap cloud and the estimate that it came from."""
    metric = Metric(cloud)
    mass = inflated_mass(level, cloud.shape[1], len(cloud))
    from_mean, from_estimate = metric(cloud - metric.mean), metric(cloud - estimate)
    cutoff = quantile(from_mean, mass)
    return {
        "prediction": Region(metric.mean, cutoff, metric, from_mean),
        "bickel-ren": Region(estimate, quantile(from_estimate, mass), metric, from_estimate),
        "hybrid": Region(estimate, cutoff, metric, from_mean),
    }


def prediction_region(sample: ArrayLike, level: float = 0.95) -> Region:
    """Olive's prediction region for the next row of a multivariate sample.

    It is the ellipsoid around the mean that holds a share q_n of the rows. It assumes no
    distribution, and wants at least 20 rows for each column.

    Parameters
    ----------
    sample
        A row for each observation.
    level
        The probability of covering the next row.
    """
    level = check_level(level)
    try:
        cloud = np.asarray(sample, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"sample must hold numbers: {error}") from None
    cloud = cloud[:, None] if cloud.ndim == 1 else cloud
    if cloud.ndim != 2 or len(cloud) <= cloud.shape[1] + 1:
        raise InputError(f"sample needs many more rows than columns; its shape is {cloud.shape}.")
    if not np.isfinite(cloud).all():
        raise InputError("sample holds missing or infinite values.")
    return regions(cloud, cloud.mean(axis=0), level)["prediction"]
