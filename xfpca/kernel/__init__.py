"""The kernel method of Paul and Peng (arXiv:0807.1106), which these modules call "the paper".

Levels lie in [0, 1]. Profile i of n has m values, which are *anomalies*: less the mean, and in units of their spread. h
is the bandwidth, g the density of the levels, and C the covariance between two levels.

``mean`` centres the values, ``presmoothing`` turns each profile into a curve, and ``estimators`` averages their
products into C. ``spectrum`` takes its eigenfunctions, ``leave_out`` scores them, and ``tuning`` takes these steps in
order.
"""
