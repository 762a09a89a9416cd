"""What a run without a score counts as, in every table."""

from collections.abc import Callable

import numpy as np

from ris_gym.arrays import Real

RULE = "each counts as a random design or as its worst run, whichever is worse"


def charged(
    score_db: Real, cost_db: Real, reference_db: Real | None, random_db: Callable[[], Real]
) -> tuple[Real, Real]:
    """Scores and costs, with a charge that cannot flatter the method in place of each NaN.

    That is the score of a random design, or the method's own worst gap if that is larger. A method
    with no score at all stays without.

    Args:
        score_db: Shape (training seeds, cases).
        cost_db: Likewise.
        reference_db: The oracle's scores. Without them, gaps are to the random designs.
        random_db: Gives the random designs' scores.
    """
    missing = np.isnan(score_db)
    if not missing.any() or missing.all():
        return score_db, cost_db
    random = random_db()
    reference = random if reference_db is None else reference_db
    charge = np.maximum(random, reference + np.nanmax(score_db - reference))
    return np.where(missing, charge, score_db), np.where(missing, charge, cost_db)
