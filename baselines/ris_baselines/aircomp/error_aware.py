"""The baseline for noisy estimates: it minimises the MSE to expect. It is not from the papers."""

from typing import Annotated

import numpy as np

from ris_baselines import descent, general
from ris_baselines.aircomp.expected_mse import ExpectedMSE
from ris_baselines.aircomp.posterior import infer
from ris_baselines.registry import keeps_proofs
from ris_baselines.solution import Result
from ris_gym import Design, Instance, System, register_parts
from ris_gym.checks import Count, Range

register_parts(ExpectedMSE, objective=f"{__package__}.expected_objective:ExpectedObjective")


def error_aware(
    system: System,
    instance: Instance,
    rng: np.random.Generator,
    start: Design | None,
    *,
    csi_error_db: Annotated[float, Range(-300, 30)] | None = None,
    starts: general.Starts = 8,
    max_iterations: Count = descent.MAX_ITERATIONS,
) -> Result:
    """`quasi_newton` on the expected true MSE, with `instance` as the estimate.

    The transmit scalars still invert the estimate, as they do for an agent, so the design can be
    played through `step`. The history's "expected_cost" is the MSE to expect of it. For
    another cost or surface that is only an approximation, and is not reported. On a grid it
    also searches element by element.
    """
    expected = system
    if csi_error_db is not None:
        expected = ExpectedMSE(system=system, posterior=infer(instance.links, csi_error_db))
    result = general.oracle(
        expected, instance, rng, start, starts=starts, max_iterations=max_iterations
    )
    history = {}
    if keeps_proofs(system, "error-aware") and system.has_ideal_surface:
        history["expected_cost"] = [float(expected.cost(instance, result.design))]
    return Result(result.design, result.status, history)
