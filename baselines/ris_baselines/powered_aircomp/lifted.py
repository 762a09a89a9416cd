"""The paper's alternating SDR (Algorithm 1) and DC (Algorithm 3), and their equal-power forms."""

import functools
from typing import Any

import numpy as np

from ris_baselines import descent, grid, stalling
from ris_baselines.numerics.alternation import (
    PhaseStep,
    Problem,
    Samples,
    Settings,
    Weight,
    alternate,
)
from ris_baselines.numerics.lifting import Backend
from ris_baselines.numerics.scaling import normalized
from ris_baselines.registry import Solver
from ris_baselines.solution import Result
from ris_gym import Links, tree
from ris_gym.checks import Count, Tolerance
from ris_gym.systems.powered_aircomp import PoweredAirComp, PoweredDesign, PoweredInstance
from ris_gym.systems.records import Point


def _variant(name: str, *, rank_one: bool, equal_shares: bool) -> Solver:
    def solver(
        system: PoweredAirComp,
        instance: PoweredInstance,
        rng: np.random.Generator,
        start: PoweredDesign | None,
        *,
        samples: Samples = 100,
        phase_step: PhaseStep = "optimize",
        backend: Backend = "scs",
        proximal: Weight = 0.0,
        threshold: Weight = 0.0,
        max_iterations: Count = 30,
        tolerance: Tolerance = 1e-4,
    ) -> Result:
        """Lift the beamformer, the uplink phases and the downlink phases in turn.

        The best shares make the MSE Σt_k, and equal ones K·max t_k. The paper's phase steps only
        ask for phases that do no worse: that is `phase_step="feasibility"`. Only there does DC
        draw `samples`, which it tries before the penalty, as Algorithm 3 does. The paper's ε
        is `threshold`, an absolute fall of the MSE, and its γ is `proximal`.
        """
        problem = Problem(
            normalized(instance.uplink)[0],
            normalized(instance.downlink)[0],
            instance.harvest_gain.min() / instance.harvest_gain,
            "max" if equal_shares else "sum",
        )
        point = tree.take(descent.starting_points(system, instance, rng, 1, start), 0)
        unit = system.cost(instance, _design(system, instance, point, equal_shares))
        unit /= problem.cost(point)
        settings = Settings(
            name,
            samples,
            rank_one,
            phase_step,
            backend,
            max_iterations,
            tolerance,
            threshold=threshold / float(unit),
            proximal=proximal,
        )
        run = alternate(problem, point, rng, settings)
        design = _design(system, instance, run.point, equal_shares)
        history = run.history(float(system.cost(instance, design)))
        judge = _with_equal_shares(type(system))(**system.parameters()) if equal_shares else system
        status = stalling.checked(judge, instance, Result(design, run.status)).status
        if equal_shares and grid.is_discrete(system):
            # Left to `solve`, the refit after rounding would set the shares free.
            point = _refitted(problem, system.snap(run.point), rng, settings)
            design = _design(system, instance, point, equal_shares)
        return Result(design, status, history)

    # Under its name in this module, the function can be pickled for a worker.
    solver.__name__ = solver.__qualname__ = name.replace("-", "_")
    return solver


sdr = _variant("sdr", rank_one=False, equal_shares=False)
dc = _variant("dc", rank_one=True, equal_shares=False)
sdr_epa = _variant("sdr-epa", rank_one=False, equal_shares=True)
dc_epa = _variant("dc-epa", rank_one=True, equal_shares=True)


@functools.cache
def _with_equal_shares(kind: type[PoweredAirComp]) -> type[PoweredAirComp]:
    """The class with its shares held equal, so that a descent minimises K·max t_k."""

    class EqualShares(kind):  # type: ignore[valid-type, misc]
        combine = "max"

        def complete(self, instance: PoweredInstance, point: Point) -> Any:
            equal = np.full_like(point["power_shares"], 1 / self.num_devices)
            return super().complete(instance, point | {"power_shares": equal})

    return EqualShares


def _design(
    system: PoweredAirComp, instance: PoweredInstance, point: Point, equal_shares: bool
) -> PoweredDesign:
    equal = {"power_shares": np.full(system.num_devices, 1 / system.num_devices)}
    shares = equal if equal_shares else system.linearize(instance, point).best
    return system.complete(instance, point | shares)


def _refitted(
    problem: Problem, point: Point, rng: np.random.Generator, settings: Settings
) -> Point:
    """The point after one more beamformer step."""
    channels = Links(problem.uplink.combined(point["uplink_phases"]))
    held = Problem(channels, None, problem.costs / problem.downlink_gains(point), problem.combine)
    return point | alternate(held, {"beamformer": point["beamformer"]}, rng, settings).point
