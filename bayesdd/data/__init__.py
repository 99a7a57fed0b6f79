"""Observations with their covariance, and one reader for each format."""
