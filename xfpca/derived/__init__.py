"""Quantities that are not linear in a column, such as the depth of its mixed layer; and stable columns."""
