"""Fitting demixing filters or spatial covariances, by the loop."""
