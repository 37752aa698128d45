"""Refine the kernel estimate by penalised maximum likelihood. ``refinement`` takes the steps in order.

The model and its notation are in ``xfpca.model``. A *sweep* is one iteration of EM, with an update of the penalties,
the noise and the outliers' weights. docs/likelihood.md describes the whole fit.
"""
