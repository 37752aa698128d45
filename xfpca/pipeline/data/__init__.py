"""Reading the measured profiles of a call: their variables, their vertical and their covariates."""
