"""The parts of ``validate``: its folds, the errors at held-out points, and its verdict."""
