"""No answer of a solver is scored as feasible unless it is a design that keeps every constraint."""

import dataclasses

import numpy as np
import pytest

from ris_baselines import Status, register_solver, solve
from ris_baselines.running.runs import scored
from ris_gym import AirComp, MmWaveUplink, PoweredAirComp, RISAirComp, SensorNetwork, tree
from ris_gym.arrays import abs_squared
from ris_gym.systems.validation import checked_design, keeps_constraints

SIZES = {"num_devices": 2, "num_antennas": 2, "num_elements": 3}
RIS, POWERED = RISAirComp(**SIZES), PoweredAirComp(**SIZES)
SYSTEMS = [AirComp(num_devices=2), RIS, POWERED, SensorNetwork(), MmWaveUplink(**SIZES)]


def solved_by(system, solver):
    own = type("Mine", (type(system),), {})(**system.parameters())
    register_solver("mine", type(own), lambda system, instance, rng, start: solver(instance))
    return solve(own, system.template, "mine")


def spoiled(system, **functions):
    design = solve(system, system.template).design
    fields = {name: function(getattr(design, name)) for name, function in functions.items()}
    return solved_by(system, lambda instance: dataclasses.replace(design, **fields))


@pytest.mark.parametrize("system", SYSTEMS, ids=type)
def test_every_field_must_be_finite_of_its_shape_and_real_where_it_is_real(system):
    for name, value in vars(system.design_template).items():
        faults = {"finite": lambda a: a * np.nan, "shape": lambda a: a[None]}
        if not isinstance(value, tuple) and np.isrealobj(value):
            faults["real numbers"] = lambda a: a - 0.4j
        for message, fault in faults.items() if value is not None else ():
            with pytest.raises(ValueError, match=f"mine's design.{name}.* must .*{message}"):
                spoiled(system, **{name: lambda old, fault=fault: tree.map_arrays(fault, old)})


@pytest.mark.parametrize("answer", [None, {"phases": np.zeros(3)}, POWERED.design_template])
def test_something_that_is_not_the_system_s_design_is_refused(answer):
    with pytest.raises(ValueError, match="must be a design of this system"):
        solved_by(RIS, lambda instance: answer)


def test_only_the_surface_may_be_absent_and_a_cost_must_exist():
    assert spoiled(RIS, phases=lambda _: None).design.phases is None
    with pytest.raises(ValueError, match="beamformer must be an array"):
        spoiled(RIS, beamformer=lambda _: None)
    with pytest.raises(ValueError, match="phases must be None"):
        spoiled(SYSTEMS[0], phases=lambda _: np.zeros(3))
    with pytest.raises(ValueError, match="no finite, positive cost"):
        spoiled(RIS, denoising_factor=np.negative)


@pytest.mark.parametrize(
    ("system", "functions"),
    [
        (POWERED, {"energy_beams": lambda beams: 2 * beams}),
        (POWERED, {"power_shares": lambda _: np.array([2.0, -1.0])}),
        (SYSTEMS[3], {"precoders": lambda each: [2 * one for one in each]}),
        (SYSTEMS[4], {"powers": lambda powers: powers / 2}),
        (SYSTEMS[4], {"powers": lambda powers: powers / 2, "detectors": lambda f: 0 * f}),
        (SYSTEMS[4], {"powers": lambda powers: powers / 2, "detectors": lambda f: 1e-165 * f}),
    ],
)
def test_a_broken_constraint_is_infeasible(system, functions):
    assert spoiled(system, **functions).status is Status.INFEASIBLE


def test_a_long_unit_vector_is_infeasible_only_where_its_length_pays():
    class Beamed(AirComp):
        def cost(self, instance, design):
            return super().cost(instance, design) / abs_squared(design.beamformer).sum(-1)

    statuses = [
        solved_by(own, lambda one, own=own: own.design(one, beamformer=np.full(10, 3.0))).status
        for own in (AirComp(), Beamed())
    ]
    assert statuses == [Status.CONVERGED, Status.INFEASIBLE]


def test_a_solver_that_edits_the_channels_is_scored_on_the_real_ones():
    def louder(instance):
        instance.direct[:] *= 10
        return RIS.design_template

    assert solved_by(RIS, louder).cost == RIS.cost(RIS.template, RIS.design_template)


def test_a_batch_is_checked_member_by_member():
    instances = RIS.sample(np.random.default_rng(0), 3)
    design = RIS.design(instances, phases=np.zeros((3, 3)), beamformer=np.ones((3, 2)))
    design.transmit_scalars[1] *= 2
    kept = keeps_constraints(RIS, instances, checked_design(RIS, instances, design))
    assert kept.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("field", "spoil"), [("transmit_beamformers", lambda b: 1e3 * b), ("phases", lambda p: p + 0.3)]
)
def test_missing_a_deadline_does_not_excuse_a_design_from_its_other_limits(field, spoil):
    system = MmWaveUplink(num_devices=2, num_device_antennas=2, phase_bits=1)
    instances = system.sample(np.random.default_rng(0), 3)
    late = system.design(
        instances,
        phases=np.zeros((3, system.num_elements)),
        powers=np.full((3, 2), 1e-30),
        transmit_beamformers=np.ones((3, 2, 2)),
    )
    honest = scored(system, instances, late, "designed", 0.0)
    assert all(np.isfinite(run.score_db) and not run.feasible for run in honest)
    cheating = dataclasses.replace(late, **{field: spoil(getattr(late, field))})
    errors = [run.error for run in scored(system, instances, cheating, "designed", 0.0)]
    assert errors == ["The design breaks a constraint."] * 3
