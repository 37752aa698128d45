"""Kaiser's varimax rotation, which makes each mode large on few levels."""

import numpy as np

from xfpca.model.joint import Modes
from xfpca.stats.block import Floats, Ints

LEVELS = 400  # even on the scaled axis, so that the rotation does not depend on the output grid
MOST_STEPS, SETTLED = 1000, 1e-10


def varimax(modes: Modes, chosen: Ints) -> Floats:
    """The orthogonal matrix that rotates the chosen loadings. The results have falling variance and positive peaks."""
    t = (np.arange(LEVELS) + 0.5) / LEVELS
    loadings = np.vstack(
        [share.weight**0.5 * share.model.basis.at(t) @ share.model.loadings @ share.mixing for share in modes.shares]
    )
    loadings, best = loadings[:, chosen], (-np.inf, np.eye(len(chosen)))
    # Symmetric modes are a saddle point that the iteration never leaves, so it also starts from a random rotation.
    for rotation in (best[1], np.linalg.qr(np.random.default_rng(0).standard_normal((len(chosen),) * 2))[0]):
        for _ in range(MOST_STEPS):
            rotated = loadings @ rotation
            slope = loadings.T @ (rotated**3 - rotated * np.mean(rotated**2, axis=0))
            left, _, right = np.linalg.svd(
                slope + np.linalg.norm(slope, 2) / 2 * rotation
            )  # damped, or it may oscillate
            rotation, before = left @ right, rotation
            if np.abs(rotation - before).max() < SETTLED:
                break
        best = max(best, (float(np.var((loadings @ rotation) ** 2, axis=0).sum()), rotation), key=lambda pair: pair[0])
    rotated = loadings @ best[1]
    signs = np.sign(rotated[np.abs(rotated).argmax(axis=0), np.arange(len(chosen))])
    return (best[1] * signs)[:, np.argsort(-np.sum(rotated**2, axis=0))]
