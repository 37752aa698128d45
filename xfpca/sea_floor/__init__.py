"""The sea floor: a relief, the levels at which it lies, and the distances by water that its coasts imply."""
