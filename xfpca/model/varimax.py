"""Kaiser's varimax rotation, which makes each mode large on few levels."""

import numpy as np

from xfpca.model.joint import Modes
from xfpca.stats.block import Floats, Ints

LEVELS = 400  # even on the scaled axis, so that the rotation does not depend on the output grid
MOST_STEPS, SETTLED = 1000, 1e-10


def varimax(modes: Modes, chosen: Ints) -> Floats:
    """The orthogonal matrix that turns the chosen loadings, to ones of falling variance whose peaks are positive."""
    t = (np.arange(LEVELS) + 0.5) / LEVELS
    loadings = np.vstack(
        [own.weight**0.5 * own.model.basis.at(t) @ own.model.loadings @ own.mixing for own in modes.shares]
    )
    loadings, best = loadings[:, chosen], (-np.inf, np.eye(len(chosen)))
    # Symmetric modes are a saddle from which the steps never leave, so a second start is askew.
    for turn in (best[1], np.linalg.qr(np.random.default_rng(0).standard_normal((len(chosen),) * 2))[0]):
        for _ in range(MOST_STEPS):
            turned = loadings @ turn
            slope = loadings.T @ (turned**3 - turned * np.mean(turned**2, axis=0))
            left, _, right = np.linalg.svd(slope + np.linalg.norm(slope, 2) / 2 * turn)  # a whole step may oscillate
            turn, before = left @ right, turn
            if np.abs(turn - before).max() < SETTLED:
                break
        best = max(best, (float(np.var((loadings @ turn) ** 2, axis=0).sum()), turn), key=lambda own: own[0])
    turned = loadings @ best[1]
    signs = np.sign(turned[np.abs(turned).argmax(axis=0), np.arange(len(chosen))])
    return (best[1] * signs)[:, np.argsort(-np.sum(turned**2, axis=0))]
