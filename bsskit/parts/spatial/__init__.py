"""Spatial models, which learn a covariance for each source."""
