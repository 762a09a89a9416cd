from ris_baselines import descent
from ris_baselines.objective import Objective, Stage


def descend_in_numpy(system, instance, starts, free, schedule, max_iterations, tolerance):
    """`descent.descend` on the system's `linearize`, whatever parts it has."""
    race = descent.Race(Objective(system, instance, starts, free), max_iterations)
    return race.run(*(Stage(sharpness, tolerance) for sharpness in schedule)).outcome()
