"""The systems' own formulas, on tensors."""

import dataclasses

import numpy as np
import pytest
import torch

import ris_gym
from ris_agents import to_torch
from ris_gym import tree
from ris_gym.arrays import complex_normal, to_numpy
from ris_gym.systems.mmwave_uplink import CROWDED, least_powers, power_control
from support_tensors import OnlyOnMeta

SYSTEMS = {
    "aircomp": ris_gym.AirComp(),
    "surface": ris_gym.RISAirComp(),
    "grid": ris_gym.RISAirComp(phase_bits=2),
    "powered": ris_gym.PoweredAirComp(),
    "sensors": ris_gym.SensorNetwork(),
    "uplink": ris_gym.MmWaveUplink(),
    "crowded": ris_gym.MmWaveUplink(**CROWDED),
    "downlink": ris_gym.Downlink(num_elements=12, weights=(1, 2, 0.5)),
    "smallest": ris_gym.Downlink(num_elements=12, objective="min", surface="lossy"),
    "antennas": ris_gym.MmWaveUplink(num_device_antennas=2),
}
every_system = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)


def draw(system, count):
    """A batch, a point with uneven shares and powers, and the fields that `design` takes."""
    rng = np.random.default_rng(1)
    batch = system.sample(rng, count)
    point = system.start(complex_normal(rng, count, system.num_coordinates))
    for name in system.blocks.keys() - system.steered_blocks.keys():
        point[name] = system.blocks[name].move(point[name], rng.random((*point[name].shape, 1)))
    design = system.complete(batch, point)
    free = {name: getattr(design, name) for name in system.blocks}
    return batch, point, free | ({"powers": None} if "powers" in free else {})


def results(system, batch, point, free):
    design = system.design(batch, **free)
    return {
        "design": design,
        "assessment": system.assess(batch, design),
        "violation": system.violation(batch, design),
        "completed": system.assess(batch, system.complete(batch, point)),
        "linearization": system.linearize(batch, point),
    }


@every_system
def test_tensors_of_double_precision_give_what_numpy_gives(system):
    given = draw(system, 8)
    expected = tree.named_arrays(results(system, *given))
    found = tree.named_arrays(results(system, *to_torch(given, dtype=torch.complex128)))
    assert found.keys() == expected.keys()
    for path, array in expected.items():
        assert isinstance(found[path], torch.Tensor), path
        scale = np.abs(array).max()
        np.testing.assert_allclose(to_numpy(found[path]), array, 1e-6, 1e-8 * scale, err_msg=path)


@every_system
def test_single_precision_is_within_a_hundredth_of_a_decibel_at_physical_scales(system):
    given = draw(system, 256)
    expected, found = results(system, *given), results(system, *to_torch(given))
    for name in ("assessment", "completed"):
        assert found[name].cost.dtype == torch.float32
        np.testing.assert_allclose(found[name].cost_db, expected[name].cost_db, 0, 0.01)
        np.testing.assert_allclose(found[name].score_db, expected[name].score_db, 0, 0.01)
    np.testing.assert_array_equal(found["violation"] == 0, expected["violation"] == 0)


@pytest.mark.parametrize("kind", [kind for kind in SYSTEMS if kind != "grid"])
def test_gradients_of_the_cost_match_finite_differences(kind):
    system = SYSTEMS[kind]
    batch, _, free = draw(system, 4)
    rng = np.random.default_rng(2)

    def log_cost(values):
        return np.log(system.cost(batch, system.design(batch, **values))).sum()

    for dtype, tolerance in ((torch.complex128, 1e-5), (torch.complex64, 2e-2)):
        own, tensors = to_torch((batch, free), dtype=dtype)
        tree.map_arrays(torch.Tensor.requires_grad_, tensors)
        system.cost(own, system.design(own, **tensors)).log().sum().backward()
        for name in (name for name in free if free[name] is not None):
            move = tree.map_arrays(lambda a: a * rng.standard_normal(a.shape), free[name])
            ends = [
                log_cost(free | {name: tree.map_arrays(np.add, free[name], scaled(move, step))})
                for step in (1e-6, -1e-6)
            ]
            products = tree.map_arrays(
                lambda tensor, way: (to_numpy(tensor.grad).conj() * way).real.sum(),
                tensors[name],
                move,
            )
            slope = sum(tree.named_arrays(products).values())
            assert slope == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=tolerance), name
            assert slope != 0


def scaled(nest, factor):
    return tree.map_arrays(lambda array: array * factor, nest)


@every_system
def test_no_tensor_is_made_on_another_device(system):
    given = to_torch(draw(system, 2), device="meta")
    with OnlyOnMeta():
        found = results(system, *given)
    assert {tensor.device.type for tensor in tree.named_arrays(found).values()} == {"meta"}


def test_gradients_pass_straight_through_the_rounding_of_phases():
    batch, _, free = to_torch(draw(SYSTEMS["grid"], 2))
    gradients = []
    for system, offset in ((SYSTEMS["grid"], 0.3), (SYSTEMS["surface"], 0.0)):
        phases = (free["phases"] + offset).requires_grad_()
        system.cost(batch, system.design(batch, **free | {"phases": phases})).sum().backward()
        gradients.append(phases.grad)
    torch.testing.assert_close(*gradients)


@pytest.mark.parametrize(("users", "antennas"), [(1, 1), (2, 1), (3, 8), (6, 4)])
def test_the_compiled_least_powers_are_those_of_the_array_version(users, antennas):
    rng = np.random.default_rng(3)
    channels = 1e-6 * complex_normal(rng, 200, users, antennas)
    channels[0, 0], channels[1, -1] = 0, channels[1, 0]
    targets = 10 ** rng.uniform(-2, 1.5, (200, users))
    powers, detectors, finite = least_powers.exact_powers(channels, targets, 1e-12)
    compiled = power_control.exact_powers(channels, targets, 1e-12)
    np.testing.assert_array_equal(finite, compiled.finite)
    assert finite.any()
    assert not finite.all()
    np.testing.assert_allclose(powers, compiled.powers, 1e-7)
    # The compiled detectors are those of the round before the last, where powers still moved.
    np.testing.assert_allclose(detectors, compiled.detectors, 1e-4, 1e-3)
    sinrs = power_control.sinrs(channels, powers, detectors, 1e-12)
    np.testing.assert_allclose(sinrs[finite], targets[finite], 1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"phases": torch.zeros(2, 40, dtype=torch.complex64)}, "phases must be an array of real"),
        ({"phases": torch.zeros(40)}, r"phases must have shape \(2, 40\)"),
        ({"phases": torch.full((2, 40), torch.nan)}, "phases must be finite"),
        ({"phases": torch.zeros(2, 40, device="meta")}, "phases is on meta"),
        ({"beamformer": torch.zeros(2, 10)}, "beamformer must not be zero"),
    ],
)
def test_design_refuses_bad_tensors(change, message):
    system = SYSTEMS["surface"]
    batch, _, free = to_torch(draw(system, 2))
    with pytest.raises(ValueError, match=message):
        system.design(batch, **free | change)


def test_arrays_and_tensors_mix_unless_a_gradient_would_be_lost():
    system = SYSTEMS["surface"]
    batch, _, free = draw(system, 2)
    expected = system.cost(batch, system.design(batch, **free))
    for own, values in ((to_torch(batch), free), (batch, to_torch(free))):
        np.testing.assert_allclose(system.cost(own, system.design(own, **values)), expected, 1e-4)
    with pytest.raises(ValueError, match="to_torch"):
        system.design(batch, **free | {"phases": torch.zeros(2, 40, requires_grad=True)})
    with pytest.raises(ValueError, match="dtype must be"):
        to_torch(batch, dtype=torch.float32)


@pytest.mark.parametrize("name", ["surface", "powered", "uplink"])
def test_complex_phases_which_could_amplify_are_refused_at_every_door(name):
    system = SYSTEMS[name]
    batch, point, free = draw(system, 2)
    design = system.design(batch, **free)
    for field in system.surface_fields:
        louder = {field: point[field] - 0.4j}
        for attempt in (
            lambda c=louder: system.design(batch, **free | c),
            lambda c=louder: system.complete(batch, point | c),
            lambda c=louder: system.assess(batch, dataclasses.replace(design, **c)),
            lambda c=louder: system.violation(batch, dataclasses.replace(design, **c)),
        ):
            with pytest.raises(ValueError, match=r"phases must be .*real"):
                attempt()


def test_negative_shares_cannot_make_room_for_larger_ones():
    system = SYSTEMS["powered"]
    batch, _, free = draw(system, 2)
    shares = free["power_shares"] + np.r_[1.0, -1.0, np.zeros(18)]
    design = dataclasses.replace(system.design(batch, **free), power_shares=shares)
    assert (system.violation(batch, design) > 0.5).all()
