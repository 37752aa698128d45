"""The refinement of the kernel estimate by penalised likelihood; ``refinement`` takes the steps in order."""
