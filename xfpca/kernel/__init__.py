"""Paul and Peng's method: presmoothing, the three estimators of the covariance, and leave-one-curve-out."""
