import dataclasses

from ris_baselines import descent
from ris_baselines.objective import Objective, Stage
from ris_gym.arrays import phasors
from ris_gym.systems.surfaces import Surface


def descend_in_numpy(system, instance, starts, free, schedule, max_iterations, tolerance):
    """`descent.descend` on the system's `linearize`, whatever parts it has."""
    race = descent.Race(Objective(system, instance, starts, free), max_iterations)
    return race.run(*(Stage(sharpness, tolerance) for sharpness in schedule)).outcome()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Dim(Surface):
    def coefficients(self, values):
        return 0.5 * phasors(values["phases"])

    def pullback(self, values, gradients):
        return {"phases": (gradients * self.coefficients(values).conj()[..., None, :]).imag}
