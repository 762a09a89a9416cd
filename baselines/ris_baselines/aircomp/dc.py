"""The difference-of-convex method: a penalty on Tr X − ‖X‖₂ drives each block to rank one."""

import numpy as np

from ris_baselines.aircomp.sdr import alternating
from ris_baselines.numerics.alternation import PhaseStep, Settings, Weight
from ris_baselines.numerics.lifting import Backend
from ris_baselines.solution import Result
from ris_gym import Design, Instance
from ris_gym.checks import Count, Tolerance
from ris_gym.systems.aircomp import AirCompBase


def dc(
    system: AirCompBase,
    instance: Instance,
    rng: np.random.Generator,
    start: Design | None,
    *,
    phase_step: PhaseStep = "optimize",
    backend: Backend = "scs",
    proximal: Weight = 0.0,
    alternations: Count | None = None,
    max_iterations: Count = 30,
    tolerance: Tolerance = 1e-4,
) -> Result:
    """As `sdr`, with the DC algorithm in place of randomisation."""
    settings = Settings(
        "dc",
        0,
        True,
        phase_step,
        backend,
        max_iterations,
        tolerance,
        alternations=alternations,
        proximal=proximal,
    )
    return alternating(system, instance, rng, start, settings)
