"""Semidefinite relaxation with Gaussian randomisation, alternating where there is a surface."""

import numpy as np

from ris_baselines import descent, stalling
from ris_baselines.numerics.alternation import PhaseStep, Problem, Samples, Settings, alternate
from ris_baselines.numerics.lifting import Backend
from ris_baselines.numerics.scaling import normalized
from ris_baselines.solution import Result
from ris_gym import Design, Instance, tree
from ris_gym.checks import Count, Tolerance
from ris_gym.systems.aircomp import AirCompBase


def sdr(
    system: AirCompBase,
    instance: Instance,
    rng: np.random.Generator,
    start: Design | None,
    *,
    samples: Samples = 50,
    phase_step: PhaseStep = "optimize",
    backend: Backend = "scs",
    alternations: Count | None = None,
    max_iterations: Count = 30,
    tolerance: Tolerance = 1e-4,
) -> Result:
    """Relax the beamformer, then the phases, and keep the best of `samples` draws from each.

    The papers' phase step only asks for phases that do no worse, and the run ends when no draw
    is such. That is `phase_step="feasibility"`. Fang et al. run as many `alternations` as their
    own method took, whatever these gain. The top eigenvector is tried along with the draws.
    """
    settings = Settings(
        "sdr",
        samples,
        False,
        phase_step,
        backend,
        max_iterations,
        tolerance,
        alternations=alternations,
    )
    return alternating(system, instance, rng, start, settings)


def alternating(
    system: AirCompBase,
    instance: Instance,
    rng: np.random.Generator,
    start: Design | None,
    settings: Settings,
) -> Result:
    """`alternate` on the largest inverse gain, from `start` or from random phases."""
    problem = Problem(normalized(instance.links)[0], None, np.ones(system.num_devices), "max")
    point = tree.take(descent.starting_points(system, instance, rng, 1, start), 0)
    lifted_names = {"beamformer": "beamformer", "phases": "uplink_phases"}
    run = alternate(problem, {lifted_names[name]: point[name] for name in point}, rng, settings)
    design = system.complete(instance, {name: run.point[lifted_names[name]] for name in point})
    history = run.history(float(system.cost(instance, design)))
    return stalling.checked(system, instance, Result(design, run.status, history))
