"""Covariates that come as fields on time, latitude and longitude, and their values at the profiles."""
