"""The parts of ``update``: which profiles it replaces, what it refuses, and the new labels and counts."""
