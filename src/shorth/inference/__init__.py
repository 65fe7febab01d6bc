"""Bootstrap confidence regions, multivariate regions and inverse prediction."""
