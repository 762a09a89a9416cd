import dataclasses

import numpy as np
import pytest

from ris_baselines import Status, lower_bound, solve, solver_names
from support_aircomp import SMALL, SMALL_RIS, draw, lone_device_mse, rescaled

CASES = [
    pytest.param(system, name, id=f"{type(system).__name__}-{name}")
    for system in (SMALL, SMALL_RIS)
    for name in solver_names(system)
]
OPTIONS = {
    "error-aware": {"csi_error_db": -20, "starts": 2},
    "dc": {"max_iterations": 3},
    "sdr": {"max_iterations": 3},
}


def run(system, instance, name):
    return solve(system, instance, name, **OPTIONS.get(name, {}))


@pytest.mark.parametrize(("system", "name"), CASES)
def test_rescaling_channels_and_noise_together_changes_nothing(system, name):
    instance = draw(system, 5)
    plain = run(system, instance, name)
    for factor in (1e-6, 1e6):
        scaled = run(*rescaled(system, instance, factor), name)
        assert scaled.cost == pytest.approx(plain.cost, rel=1e-6)
        assert scaled.design.beamformer == pytest.approx(plain.design.beamformer, abs=1e-5)
        assert scaled.design.phases == pytest.approx(plain.design.phases, abs=1e-5)


@pytest.mark.parametrize(("system", "name"), CASES)
def test_any_size_can_be_one(system, name):
    for size in [name for name in system.parameter_names() if name.startswith("num_")]:
        shrunk = dataclasses.replace(system, **{size: 1})
        instance = draw(shrunk)
        solution = run(shrunk, instance, name)
        assert lower_bound(shrunk, instance) <= solution.cost < 1e3
        assert solution.status not in (Status.FAILED, Status.INFEASIBLE)


@pytest.mark.parametrize(
    ("system", "name"),
    [case for case in CASES if case.values[1] not in ("random-phases", "no-ris", "error-aware")],
)
def test_one_device_and_one_antenna_reach_the_closed_form(system, name):
    system = dataclasses.replace(system, num_devices=1, num_antennas=1)
    instance = draw(system)
    expected = lone_device_mse(system, instance)
    assert run(system, instance, name).cost == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("dead", ["direct", "device_ris", "ris_ap"])
@pytest.mark.parametrize("name", solver_names(SMALL_RIS))
def test_a_link_of_zeros_gives_a_finite_design_or_a_clear_error(name, dead):
    arrays = dataclasses.asdict(draw(SMALL_RIS).links)
    instance = SMALL_RIS.instance(**arrays | {dead: 0 * arrays[dead]})
    if (name, dead) == ("no-ris", "direct"):
        with pytest.raises(ValueError, match="no-ris needs a direct link"):
            run(SMALL_RIS, instance, name)
    else:
        assert lower_bound(SMALL_RIS, instance) <= run(SMALL_RIS, instance, name).cost < 1e3


@pytest.mark.parametrize("name", ["oracle", "bnb", "quasi-newton", "sca-mirror-prox"])
def test_orthogonal_devices_share_the_beamformer_by_their_weakness(name):
    system = dataclasses.replace(SMALL, num_devices=3)
    instance = system.instance(direct=1e-5 * np.diag([1.0, 2.0, 1.5]))
    expected = (1 + 1 / 4 + 1 / 2.25) * 1e10 / system.snr
    assert solve(system, instance, name, max_iterations=3000).cost == pytest.approx(expected, 0.01)
