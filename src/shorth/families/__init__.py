"""The distribution of Y given its linear predictor."""

from shorth.families.catalogue import FAMILIES, Family
from shorth.families.distribution import Distribution
from shorth.families.links import LINKS, Link

__all__ = ["FAMILIES", "LINKS", "Distribution", "Family", "Link"]
