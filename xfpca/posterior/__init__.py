"""From a model and data to answers: scores and curves, with their errors."""
