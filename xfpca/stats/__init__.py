"""What all the statistics share: the block of profiles, splines, banded matrices, stacks of matrices and sums."""
