"""What a fitted model is, what each profile says under it, and how well the model itself is known.

Levels t lie in [0, 1] and values are standardised (``frame``). The values y of one profile are

    y = B (Theta z + W xi) + fine structure + noise,    xi ~ N(0, I),

which is the reduced-rank model of James, Hastie and Sugar (2000). This notation holds in ``likelihood`` and
``posterior`` too:

    B       the B-splines b(t) at the profile's levels, a row for each point
    z       the terms of the mean at the profile: one, a trend, cycles and covariates (``terms``)
    Theta   their spline coefficients, ``Model.mean``
    W       the loadings: each eigenfunction times the root of its eigenvalue, ``Model.loadings``
    xi      the profile's standardised scores
    P       the inverse covariance of the fine structure plus the noise
    r       the residuals from the mean, y - B Theta z
    h, J    the profile's *evidence* on its scores, W' B' P r and W' B' P B W (``evidence``)
    V       the posterior covariance of the scores, (I + J)^-1 for a profile on its own

A *channel* is one series of plain numbers with a model of its own: a variable, its logarithm, or the cosine or the sine
of an angle (``values``).
"""
