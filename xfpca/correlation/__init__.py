"""How profiles depend on each other: rho by lag, and the solvers behind the interface of ``solver``."""
