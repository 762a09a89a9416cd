import dataclasses

import numpy as np
import pytest

from ris_gym import AirComp, RISAirComp, tree
from ris_gym.envs.registry import configure_id, env_ids
from ris_gym.systems.checking import check_system
from ris_gym.systems.mmwave_uplink import MmWaveUplink
from ris_gym.systems.powered_aircomp import PoweredAirComp
from ris_gym.systems.sensor_network import SensorNetwork

SMALL = {"num_devices": 3, "num_antennas": 3, "num_elements": 4}


def spoiled(parent, method, spoil):
    """A small system, one of whose methods passes its result and arguments through `spoil`."""

    def faulty(self, *arguments):
        return spoil(getattr(parent, method)(self, *arguments), *arguments)

    faulty.__name__ = method
    sizes = {name: size for name, size in SMALL.items() if name in parent.parameter_names()}
    return type("Faulty", (parent,), {method: faulty})(**sizes)


def changed(**functions):
    """Spoils fields of a result."""

    def spoil(result, *arguments):
        fields = {name: function(getattr(result, name)) for name, function in functions.items()}
        return dataclasses.replace(result, **fields)

    return spoil


def gradient_of(name, function):
    return changed(gradients=lambda gradients: gradients | {name: function(gradients[name])})


def with_outward_part(result, instance, point):
    wrong = result.gradients["precoders"] + 0.1 * point["precoders"][..., None, :]
    return dataclasses.replace(result, gradients={"precoders": wrong})


def scribbling(result, instance, point):
    point["phases"] += 1
    return result


def undefined_at_zero(cost, instance, design):
    return np.where(np.abs(design.receiver).max((-2, -1)) > 0, cost, np.inf)


@pytest.mark.parametrize("env_id", [name for name in env_ids() if name.startswith("ris_gym/")])
@pytest.mark.parametrize("sizes", [{}, {"num_devices": 1, "num_antennas": 1}])
def test_every_system_of_ours_passes(env_id, sizes):
    assert check_system(configure_id(env_id, **sizes)[0]) is None


@pytest.mark.parametrize(
    "system", [RISAirComp(phase_bits=1), MmWaveUplink(num_device_antennas=2)], ids=type
)
def test_grids_and_blocks_of_several_vectors_pass(system):
    assert check_system(system) is None


FAULTS = {
    "realize.*differs": (
        RISAirComp,
        "realize",
        lambda found, *_: tree.map_arrays(lambda array: array / np.linalg.norm(array), found),
    ),
    "realize must return an Instance": (RISAirComp, "realize", lambda found, *_: found.links),
    "complete must return": (RISAirComp, "complete", lambda found, *_: vars(found)),
    "complete changes its arguments": (RISAirComp, "complete", scribbling),
    "cost.*leading axis": (RISAirComp, "cost", lambda cost, *_: np.sum(cost)),
    "cost fails on a batch: TypeError": (RISAirComp, "cost", lambda cost, *_: float(cost)),
    "cost must return one number": (RISAirComp, "cost", lambda cost, *_: cost[..., None]),
    "cost must be positive": (RISAirComp, "cost", lambda cost, *_: -cost),
    "cost.*NaN": (RISAirComp, "cost", lambda cost, *_: cost * np.nan),
    "cost is not finite.*zero action": (SensorNetwork, "cost", undefined_at_zero),
    "point must undo": (SensorNetwork, "point", lambda p, *_: {"precoders": p["precoders"] / 2}),
    "must return a Linearization": (RISAirComp, "linearize", lambda found, *_: found.gradients),
    "log_terms of shape": (SensorNetwork, "linearize", changed(log_terms=lambda t: t[..., 0])),
    r"gradients\['phases'\] of shape \(3, 4\)": (
        RISAirComp,
        "linearize",
        gradient_of("phases", lambda g: g.sum(-2)),
    ),
    r"best\['power_shares'\]": (PoweredAirComp, "linearize", changed(best=lambda _: {})),
    "features": (
        MmWaveUplink,
        "linearize",
        changed(features=lambda found: {"powers": found["powers"][..., 0]}),
    ),
    "best values that score worse": (
        MmWaveUplink,
        "linearize",
        changed(best=lambda best: {"powers": best["powers"] + 59}),
    ),
    "terms whose max": (RISAirComp, "linearize", changed(log_terms=lambda t: t / np.log(10))),
    "wrong gradient for 'phases'": (RISAirComp, "linearize", gradient_of("phases", np.conj)),
    "wrong gradient for 'beamformer'": (
        RISAirComp,
        "linearize",
        gradient_of("beamformer", lambda g: g * np.array([1, 1, 1.01])[:, None]),
    ),
    "wrong gradient for 'precoders'": (SensorNetwork, "linearize", with_outward_part),
    "breaches and assess disagree": (
        RISAirComp,
        "complete",
        changed(transmit_scalars=lambda w: 1.1 * w),
    ),
    "assess must give": (RISAirComp, "assess", changed(score_db=lambda score: score - 1)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_planted_fault_is_named(message):
    with pytest.raises(ValueError, match=f"^Faulty\\..*{message}"):
        check_system(spoiled(*FAULTS[message]))


@pytest.mark.parametrize(
    ("name", "value"), [("blocks", {"phases": 4}), ("combine", "mean"), ("unit", "W")]
)
def test_a_wrong_declaration_is_named(name, value):
    with pytest.raises(ValueError, match=f"Faulty.{name} must be"):
        check_system(type("Faulty", (RISAirComp,), {name: value})())


def test_a_class_is_not_a_system():
    with pytest.raises(ValueError, match="with its parameters set"):
        check_system(RISAirComp)


def test_checks_that_could_not_run_are_reported():
    with pytest.warns(UserWarning, match="gradients were not checked"):
        check_system(MmWaveUplink(power_cap_dbm=-200))


def test_a_system_without_fading_passes():
    class LineOfSight(AirComp):
        draw_sizes = (20, 0)

        def realize(self, slow, fading):
            return super().realize(slow, np.zeros((*slow.shape[:-1], 100), dtype=complex))

    system = LineOfSight()
    check_system(system)
    amplitudes = np.abs(system.sample(np.random.default_rng(0)).direct)
    np.testing.assert_allclose(amplitudes, amplitudes[:, :1] * np.ones(10))
