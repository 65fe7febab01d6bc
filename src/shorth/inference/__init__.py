"""Bootstrap confidence regions and multivariate regions."""
