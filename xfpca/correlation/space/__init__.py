"""The scores as Gaussian fields in latitude, longitude and time, fitted region by region.

Local fits follow Kuusela and Stein (2018), and Yarger, Stoev and Hsing (2022). Read ``fitting`` for the steps of a fit,
and ``atlas`` for those of a prediction.

The modules share these terms:

- keys: a row for each place, with its number, series, time and position (``Places.keys``).
- shape: one fixed correlation function. A field's covariance is a weighted sum of shapes.
- shared modes: those of the whole fit. A region has its own modes, which are linear combinations of them.
- site and cavity distribution: as in expectation propagation (``region.Sites``).
- window: a run of a region's profiles in time, small enough for dense algebra.
"""
