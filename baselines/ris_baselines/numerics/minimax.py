"""The problem of `mirror_prox`, solved exactly by an interior-point method."""

import clarabel
import numpy as np
from scipy import sparse

from ris_gym.arrays import Real


def minimax(slopes: Real, offsets: Real, discs: bool) -> Real:
    """The x that minimises the largest of slopes @ x + offsets: eq. 27 of Fang et al.

    The arguments are those of `mirror_prox`.
    """
    count, size = slopes.shape
    # The variables are x and r. Each cone is a radius of one, and then the entries that it bounds.
    groups = np.arange(size).reshape(2, -1).T if discs else np.arange(size)[None]
    width = groups.shape[1] + 1
    limits = np.zeros((len(groups), width, size + 1))
    limits[:, 1:] = -np.eye(size, size + 1)[groups]
    rows = np.vstack([np.column_stack([slopes, -np.ones(count)]), limits.reshape(-1, size + 1)])
    bounds = np.append(-offsets, np.tile(np.eye(width)[0], len(groups)))
    cones = [clarabel.NonnegativeConeT(count), *[clarabel.SecondOrderConeT(width)] * len(groups)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    linear, quadratic = np.eye(size + 1)[-1], sparse.csc_matrix((size + 1, size + 1))
    solver = clarabel.DefaultSolver(
        quadratic, linear, sparse.csc_matrix(rows), bounds, cones, settings
    )
    return np.array(solver.solve().x[:-1])
