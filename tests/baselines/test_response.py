import dataclasses

import numpy as np
import pytest

from ris_baselines import solve
from ris_gym import MmWaveUplink, PoweredAirComp, RISAirComp, tree
from ris_gym.arrays import complex_normal
from ris_gym.parts import find_part
from support_descent import Dim

SIZES = {"num_devices": 3, "num_antennas": 3, "num_elements": 6}


@dataclasses.dataclass(frozen=True, kw_only=True)
class InNumPy(RISAirComp):
    def linearize(self, instance, point):
        return super().linearize(instance, point)


SYSTEMS = [
    RISAirComp(**SIZES),
    RISAirComp(**SIZES, phase_bits=1),
    RISAirComp(**SIZES, surface=Dim()),
    InNumPy(**SIZES),
    PoweredAirComp(**SIZES),
    MmWaveUplink(num_elements=6),
    MmWaveUplink(num_elements=6, num_device_antennas=2),
]


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_best_response_to_a_solver_s_phases_scores_as_that_solver_does(system):
    rng = np.random.default_rng(0)
    instances = system.sample(rng, 3)
    solved = [solve(system, instances[i], "random-phases", seed=i) for i in range(3)]
    chosen = tree.stack([system.point(instances[i], solved[i].design) for i in range(3)])
    points = system.start(complex_normal(rng, 3, system.num_coordinates))
    points |= {name: chosen[name] for name in system.surface_blocks}
    respond = find_part("descent", system)
    found = respond(system, instances, points)
    scores = system.assess(instances, system.complete(instances, found)).score_db
    assert scores == pytest.approx([solution.score_db for solution in solved], abs=0.005)
    alone = respond(system, instances[2:], tree.take(points, np.s_[2:]))
    for name, value in found.items():
        np.testing.assert_allclose(alone[name][0], value[2], atol=1e-6)
        assert (value == points[name]).all() == (name in system.surface_blocks)
