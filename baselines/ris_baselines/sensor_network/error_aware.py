"""The baseline for noisy estimates: it minimises the MSE to expect. It is not from the paper.

Each coefficient is taken to be zero-mean Gaussian. For an error ratio ε and a = 1/(1 + ε), the
truth is then a times the estimate, plus an independent residual of ε·a² times the mean gain of
the estimate's row.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ris_baselines import descent, general
from ris_baselines.registry import keeps_proofs
from ris_baselines.solution import Result
from ris_baselines.surrogate import Surrogate
from ris_gym import Linearization
from ris_gym.arrays import Real, abs_squared, from_db
from ris_gym.channels.estimation import mean_gains
from ris_gym.checks import Count, Range
from ris_gym.systems.records import Point
from ris_gym.systems.sensor_network import SensorDesign, SensorInstance, SensorNetwork
from ris_gym.systems.sensor_network.fusion import adjoint, energy

_TOLERANCE = 1e-6


def error_aware(
    system: SensorNetwork,
    instance: SensorInstance,
    rng: np.random.Generator,
    start: SensorDesign | None,
    *,
    csi_error_db: Annotated[float, Range(-300, 30)] | None = None,
    starts: general.Starts = 4,
    max_iterations: Count = descent.MAX_ITERATIONS,
) -> Result:
    """`quasi_newton` on the expected true MSE, with `instance` as the estimate.

    The receiver is still Wiener's for the estimate, as it is for an agent, so the design can be
    played through `step`. Given `csi_error_db`, the history's "expected_cost" is the MSE to expect.
    """
    if csi_error_db is None:
        return general.quasi_newton(
            system, instance, rng, start, starts=starts, max_iterations=max_iterations
        )
    if not keeps_proofs(system, "error-aware"):
        _check_cost(system, instance)
    expected = ExpectedNetwork(system=system, error_db=csi_error_db)
    found = general.quasi_newton(
        expected,
        instance,
        rng,
        start,
        starts=starts,
        max_iterations=max_iterations,
        tolerance=_TOLERANCE,
    )
    return Result(
        found.design,
        found.status,
        {"expected_cost": [float(expected.cost(instance, found.design))]},
    )


def _check_cost(system: SensorNetwork, instance: SensorInstance) -> None:
    """A subclass may change the statistics in `fusion`, but not how the cost follows from them."""
    point = system.point(system.template, system.design_template)
    cost = system.cost(instance, system.complete(instance, point))
    known = ExpectedNetwork(system=system, error_db=-300).linearize(instance, point).log_terms
    if not np.isclose(np.log(cost), known[0], 0, 1e-6):
        raise ValueError(
            f"error-aware knows the expected MSE of SensorNetwork, and {type(system).__name__} "
            "has another cost. Use 'quasi-newton', or register an error-aware solver for it."
        )


@dataclass(frozen=True, kw_only=True)
class ExpectedNetwork(Surrogate):
    """A network whose instances are estimates, and whose cost is the expected true MSE."""

    error_db: float

    @property
    def shrink(self) -> float:
        return 1 / (1 + from_db(self.error_db))

    def cost(self, instance: SensorInstance, design: SensorDesign) -> Real:
        """The residual of the channels reaches the antennas as more white noise."""
        fusion, receiver = self.system.fusion, design.receiver
        mixing = self.shrink * fusion.mixing(instance.channels, design.precoders)
        leaked = self._leaks(instance) * abs_squared(fusion.whitened(design.precoders))
        mse = fusion.mse(fusion.errors(mixing, receiver), receiver)
        return mse + leaked.sum(-1) * energy(receiver)

    def linearize(self, instance: SensorInstance, point: Point) -> Linearization:
        """The receiver is not optimal for this cost, so the gradient passes through it too."""
        fusion, whitened, leaks = self.system.fusion, point["precoders"], self._leaks(instance)
        mixing = fusion.mixing(instance.channels, fusion.physical(whitened))
        receiver = fusion.wiener(mixing)
        errors = fusion.errors(self.shrink * mixing, receiver)
        noise = fusion.noise_power + (leaks * abs_squared(whitened)).sum(-1)
        cost = (energy(errors) + noise * energy(receiver))[..., None]

        by_receiver = self.shrink * mixing @ adjoint(errors) + noise[..., None, None] * receiver
        dual = np.linalg.solve(fusion.received_covariance(mixing), by_receiver)
        by_mixing = receiver @ (self.shrink * errors - adjoint(dual) @ mixing)
        by_mixing -= dual @ fusion.errors(mixing, receiver)
        gradient = fusion.whitened_gradient(fusion.pull_back(instance.channels, by_mixing))
        gradient += energy(receiver)[..., None] * leaks * whitened
        return Linearization(np.log(cost), {"precoders": (2 * gradient / cost)[..., None, :]})

    def _leaks(self, instance: SensorInstance) -> Real:
        """For each whitened entry, the noise that a unit of its square adds at an antenna."""
        sensors, counts = self.system.fusion.sensors, self.system.antenna_counts
        residuals = (1 - self.shrink) * self.shrink * mean_gains(instance.links)["direct"][..., 0]
        powers = np.repeat([sensor.power for sensor in sensors], counts)
        widths = np.repeat([sensor.shape[1] for sensor in sensors], counts)
        return np.repeat(residuals * powers, widths, axis=-1)
