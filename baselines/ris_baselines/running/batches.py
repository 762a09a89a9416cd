"""Solving a batch of a user's instances."""

from typing import Any

from ris_baselines.running.executor import Work, Workers, in_order
from ris_baselines.solution import Solution
from ris_baselines.solving import solve
from ris_gym import Instance, System
from ris_gym.checks import coerce


def solve_batch(
    system: System, instances: Instance, solver: str = "oracle", *, workers: int = 1, **options: Any
) -> list[Solution]:
    """What `solve` gives for each instance of a batch, found in `workers` processes."""
    if not system.check(instances).batch_shape:
        raise ValueError("instances must be a batch, such as system.sample(rng, 100).")
    members = [instances[index] for index in range(instances.batch_shape[0])]
    size = max(1, len(members) // (8 * coerce("workers", workers, Workers)))
    work = Work(lambda batch: [solve(system, one, solver, **options) for one in batch], system)
    batches = [members[start : start + size] for start in range(0, len(members), size)]
    return list(in_order(work, batches, workers))
