"""Scores as Gaussian fields in latitude, longitude and time; ``solver`` holds the steps in order."""
