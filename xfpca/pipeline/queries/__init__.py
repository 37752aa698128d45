"""What the questions to a fit share: the profiles, levels and means that their arguments ask for."""
