"""What all subjects share: the block of profiles, splines, banded matrices and sums."""
