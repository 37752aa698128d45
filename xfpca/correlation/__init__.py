"""How profiles depend on each other, in time and in space.

``solver`` is the interface, and ``choice`` picks and estimates a solver: ``independent``, ``markov`` or ``space``.
"""
