"""Spatial covariances: their algebra, their clustering, and the noise floor."""
