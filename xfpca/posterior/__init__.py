"""From a fitted model and measured points to answers: scores, curves, integrals, slopes and draws, with their errors.

``scores`` turns points into posteriors of the scores, and ``quantity`` turns those into a variable's curves.
``fine_structure`` adds what a profile's own points show beyond the modes. ``xfpca.model`` has the notation.
"""
