"""The parts of ``fit``, whose stages ``fit_of`` lists."""
