"""What a subclass keeps, and that it never gets another cost's gradient, proof or bound."""

import dataclasses
import functools
import pickle
import sys

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest

import ris_gym
from ris_baselines import (
    Result,
    SlowSolverWarning,
    Status,
    lower_bound,
    register_solver,
    solve,
    suites,
)
from ris_baselines.running.evaluation import load_cases
from ris_baselines.running.references import TaskBaselines
from ris_baselines.running.runs import runs_of
from ris_gym import AirComp, Instance, Links, RISAirComp, SensorNetwork, namespace, parts, tree
from ris_gym.arrays import abs_squared, complex_normal, to_db
from ris_gym.envs.relatives import id_part
from ris_gym.parts import find_part
from ris_gym.tasks.refine import Refine
from support_descent import Dim

SIZES = {"num_devices": 3, "num_antennas": 2, "num_elements": 2, "direct_exponent": 4.8}
FAST = {"kernel", "objective"}
PROVEN = {"bound", "element_search"}


def subclass(parent=RISAirComp, **members):
    return dataclasses.dataclass(frozen=True, kw_only=True)(type("Mine", (parent,), members))


def passing_on(parent, name):
    """An override that changes nothing."""
    member = getattr(parent, name)
    if isinstance(member, property | functools.cached_property):
        return property(getattr(member, "fget", None) or member.func)
    return lambda self, *arguments: member(self, *arguments)


def draw(system, seed=0):
    return system.sample(np.random.default_rng(seed))


@pytest.fixture
def registered():
    yield lambda *given, **preset: ris_gym.register("lab/M-v0", *given, **preset) or "lab/M-v0"
    gym.registry.pop("lab/M-v0", None)


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("readout", FAST | PROVEN | {"suite", "agent", "recipe"}),
        ("realize", FAST | PROVEN | {"agent", "recipe"}),
        ("positions", FAST | PROVEN | {"agent", "recipe"}),
        ("_ris_ap", FAST | PROVEN | {"agent", "recipe"}),
        ("linearize", PROVEN | {"suite", "recipe"}),
        ("pool", PROVEN | {"suite", "recipe"}),
        *((name, set()) for name in ("cost", "complete", "assess", "blocks", "snr", "_noise")),
    ],
)
def test_a_subclass_keeps_the_parts_whose_formulas_it_left_alone(name, kept, registered):
    import ris_agents  # noqa: F401

    kind = subclass(**{name: passing_on(RISAirComp, name)})
    found = {role for role in FAST | PROVEN if find_part(role, kind())}
    found |= {role for role in ("suite", "agent", "recipe") if id_part(role, registered(kind))}
    assert found == kept


def test_a_mixin_counts_as_an_override_and_a_new_default_does_not():
    class Louder:
        def _noise(self, beamformer):
            return 2 * super()._noise(beamformer)

    assert find_part("bound", type("Mixed", (Louder, RISAirComp), {})()) is None
    assert find_part("bound", subclass(__annotations__={"noise_dbm": float}, noise_dbm=-80.0)())


def test_no_fast_path_of_the_ideal_surface_serves_another():
    system = RISAirComp(surface=Dim())
    for part in (find_part(role, system) for role in FAST | PROVEN):
        assert part is None or part.any_surface
    cases = load_cases("RISAirComp", {"surface": Dim()}, count=1)
    assert cases.recipe is None
    assert "surface changed" in cases.source


def test_a_task_s_part_needs_the_formulas_of_both_the_task_and_the_system():
    class Task:
        def reward(self): ...

    ris_gym.register_parts((Task, RISAirComp), bound=len)
    same, other = type("Same", (Task,), {}), type("Other", (Task,), {"reward": None})
    costly = subclass(cost=passing_on(RISAirComp, "cost"))()
    pairs = (same, RISAirComp()), (other, RISAirComp()), (Task, costly), (Task, AirComp())
    assert [find_part("bound", *pair) for pair in pairs] == [len, None, None, None]


def test_a_shipped_part_cannot_be_replaced_and_a_role_must_exist():
    with pytest.raises(ValueError, match="bound of RISAirComp is taken"):
        ris_gym.register_parts(RISAirComp, bound=len)
    with pytest.raises(ValueError, match="Did you mean 'bound'"):
        ris_gym.register_parts(subclass(), bounds=len)


class Blocked(RISAirComp):
    def realize(self, slow, fading):
        links = super().realize(slow, fading).links
        return Instance(Links(links.direct / 2, links.device_ris, links.ris_ap))


def test_another_channel_model_gets_its_parent_s_oracle_and_bound_but_not_its_suite(registered):
    system, parent = Blocked(num_elements=8), RISAirComp(num_elements=8)
    instance = draw(system)
    assert solve(system, instance).cost == solve(parent, instance).cost
    assert lower_bound(system, instance) == lower_bound(parent, instance)
    assert suites.find_suite(registered(Blocked), "test") is None


def test_another_channel_model_gets_the_nearest_agent_and_recipe(registered):
    import ris_agents
    from ris_agents.plan import read_recipe
    from ris_experiments import compare

    env_id = registered(Blocked, num_devices=200, num_elements=50)
    assert ris_agents.pretrained(env_id).env_id == "ris_gym/RISAirCompDense-v0"
    mode = "backprop", "shared"
    assert read_recipe(env_id, *mode) == read_recipe("ris_gym/RISAirCompDense-v0", *mode)
    del gym.registry[env_id]
    report = compare(registered(Blocked), ["pretrained"], episodes=4, verbose=False)
    assert report["pretrained"].gap.mean < 0.5 < 2 < report["random-phases"].gap.mean


def test_a_run_that_began_on_the_default_recipe_still_resumes(registered, tmp_path, monkeypatch):
    from ris_agents import train

    env_id = registered(Blocked, **SIZES, horizon=2)
    run = functools.partial(train, env_id, algorithm="backprop", steps=1, validation_episodes=1)
    with monkeypatch.context() as patch:
        patch.setitem(parts._TABLE, "recipe", {})
        assert run(out=tmp_path).settings["observation"] == "gradient"
    assert run(out=tmp_path).settings["observation"] == "gradient"
    assert run().settings["observation"] == "sensitivities"


def dimmed(instance, phases, xp=None):
    amplitude = 0.2 + 0.8 * (((xp or namespace(phases)).sin(phases) + 1) / 2) ** 1.6
    ris_ap = instance.ris_ap * amplitude[..., None, :]
    return Instance(Links(instance.direct, instance.device_ris, ris_ap))


def lossy(xp=None):
    def complete(self, instance, point):
        return RISAirComp.complete(self, dimmed(instance, point["phases"], xp), point)

    def cost(self, instance, design):
        return RISAirComp.cost(self, dimmed(instance, design.phases, xp), design)

    return subclass(complete=complete, cost=cost)(**SIZES)


def test_another_cost_gets_its_own_gradient_and_the_optimum_of_a_fine_search():
    system = lossy()
    ris_gym.check_system(system)
    instance, angles = draw(system), np.linspace(-np.pi, np.pi, 48)
    phases = np.stack(np.meshgrid(angles, angles), -1).reshape(-1, 2)
    channels = dimmed(tree.repeat(instance, len(phases)), phases).links.combined(phases)
    beams = complex_normal(np.random.default_rng(0), 2, 1500)
    gains = (abs_squared(channels @ beams) / abs_squared(beams).sum(0)).min(1)
    searched = to_db(1 / (system.snr * gains.max()))
    assert searched - 0.3 < solve(system, instance, starts=4).score_db <= searched


def test_a_gradient_that_torch_cannot_find_is_refused_at_every_door(registered, monkeypatch):
    system = lossy(np)
    with pytest.raises(ValueError, match="no linearize for its own cost"):
        solve(system, draw(system))
    with pytest.raises(ValueError, match="no linearize for its own cost"):
        gym.make(registered(system)).reset(seed=0)
    env = gym.make(registered(system), observation="channels", render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().ndim == 3
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ValueError, match="install torch"):
        solve(lossy(), draw(system))


def test_a_cost_in_other_units_keeps_its_gradient_even_without_torch(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    system = subclass(cost=lambda self, *given: 100 * RISAirComp.cost(self, *given))(**SIZES)
    system, instance = pickle.loads(cloudpickle.dumps(system)), draw(system)
    solution, plain = solve(system, instance), solve(RISAirComp(**SIZES), instance)
    assert solution.score_db == pytest.approx(plain.score_db + 20, abs=0.01)
    assert solution.history["cost"][-1] == pytest.approx(solution.cost, rel=1e-3)


def test_a_cost_that_differs_only_near_the_optimum_is_refused_there():
    parent = AirComp(num_devices=2, num_antennas=32, device_radius=1e-3, direct_rician_factor=0)
    floor = 2 * solve(parent, draw(parent)).cost
    kind = subclass(AirComp, cost=lambda s, *given: np.maximum(AirComp.cost(s, *given), floor))
    with pytest.raises(ValueError, match="Give it its own linearize"):
        solve(kind(**parent.parameters()), draw(parent))


def test_inherited_terms_give_way_to_the_score_with_a_warning():
    def log_terms(self, instance, design):
        return AirComp.log_terms(AirComp(**self.parameters()), instance, design)

    parent = subclass(AirComp, linearize=ris_gym.System.linearize, log_terms=log_terms)
    system = subclass(parent, cost=lambda s, *given: AirComp.cost(s, *given) ** 2)(num_devices=2)
    with pytest.warns(UserWarning, match="its own log_terms or linearize"):
        ris_gym.check_system(system)


def test_an_inherited_solver_proves_nothing_about_another_cost():
    def sure(system, instance, rng, start):
        return Result(system.design_template, Status.OPTIMAL)

    parent = subclass(AirComp)
    register_solver("sure", parent, sure)
    child = subclass(parent, cost=lambda s, *given: AirComp.cost(s, *given) / 2)(num_devices=3)
    assert solve(parent(num_devices=3), draw(child), "sure").status is Status.OPTIMAL
    assert solve(child, draw(child), "sure").status is Status.CONVERGED
    with pytest.raises(ValueError, match="No lower bound"):
        lower_bound(child, draw(child))


def test_the_error_aware_solver_follows_a_subclass_s_statistics_and_refuses_another_cost():
    noisy, options = SensorNetwork(snr_db=-5), {"csi_error_db": -5, "starts": 1}
    system, instance = subclass(SensorNetwork, fusion=noisy.fusion)(), draw(noisy)
    ours, expected = (solve(own, instance, "error-aware", **options) for own in (system, noisy))
    assert ours.history["expected_cost"] == pytest.approx(expected.history["expected_cost"])
    other = subclass(SensorNetwork, cost=lambda s, *given: SensorNetwork.cost(s, *given) + 1)()
    with pytest.raises(ValueError, match="has another cost"):
        solve(other, instance, "error-aware", **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [RISAirComp, ris_gym.PoweredAirComp])
def test_a_slow_bound_warns_before_it_runs(kind):
    system = kind(num_elements=400, num_devices=4)
    with pytest.raises(SlowSolverWarning, match="400 elements"):
        lower_bound(system, draw(system))


def test_two_classes_of_one_name_keep_their_own_ids():
    def scaled(factor):
        return subclass(AirComp, cost=lambda s, *given: factor * AirComp.cost(s, *given))

    for factor in (1, 100):
        ris_gym.register(f"lab/Times{factor}-v0", scaled(factor))
    one, hundred = (
        gym.make(gym.registry.pop(f"lab/Times{factor}-v0")).reset(seed=0)[1]["cost_db"]
        for factor in (1, 100)
    )
    assert hundred == pytest.approx(one + 20)


@pytest.mark.parametrize("system", [AirComp(), RISAirComp()], ids=type)
def test_the_terms_that_a_subclass_falls_back_on_are_those_of_linearize(system):
    instance, design = system.template, system.design_template
    expected = system.linearize(instance, system.point(instance, design)).log_terms
    np.testing.assert_allclose(system.log_terms(instance, design), expected, rtol=1e-9)


def test_an_inherited_suite_never_stands_in_for_a_user_s_own_oracle(registered, monkeypatch):
    def lazy(system, instance, rng, start):
        return system.design(instance, beamformer=np.ones(10), phases=np.zeros(40))

    kind = subclass()
    env_id = registered(kind)
    assert load_cases(env_id, count=2).recipe is not None
    register_solver("oracle", kind, lazy)
    cases = load_cases(env_id, count=2)
    channels = next(cases.instances())[0].links.combined(np.zeros((2, 40)))
    weakest = abs_squared(channels.sum(-1)).min(-1) / 10
    np.testing.assert_allclose(cases.oracle_db, -90 - 30 - to_db(weakest))

    class Mine(Refine):
        pass

    class Baselines(TaskBaselines):
        def oracle(self, cases):
            return runs_of(Status.CONVERGED, np.full(len(cases), -7.0), -7.0, True, 0.0)

    monkeypatch.setitem(parts.registered("baselines"), (Mine,), Baselines)
    assert load_cases("RISAirComp", {"task": Mine}, count=2).oracle_db.tolist() == [-7, -7]


def test_a_subclass_s_own_block_of_phases_is_its_surface(registered):
    def per_element(point):
        return {"phases": np.repeat(point["groups"], 2, -1), "beamformer": point["beamformer"]}

    def linearize(self, instance, point):
        found = RISAirComp.linearize(self, instance, per_element(point))
        groups = found.gradients.pop("phases").sum(-1, keepdims=True)
        return ris_gym.Linearization(found.log_terms, found.gradients | {"groups": groups})

    kind = subclass(
        blocks={"groups": ris_gym.Phases(1), "beamformer": ris_gym.UnitVector(2)},
        complete=lambda self, own, point: RISAirComp.complete(self, own, per_element(point)),
        point=lambda self, own, d: {"groups": d.phases[..., :1], "beamformer": d.beamformer},
        linearize=linearize,
    )
    env = gym.make(registered(kind, **SIZES), control="phases")
    assert list(env.unwrapped.layout.action) == ["groups"]
    system = env.unwrapped.system
    first, second = solve(system, draw(system), "random-phases").design.phases
    assert first == second


def test_the_oracle_of_aircomp_with_another_gradient_keeps_to_max_iterations():
    system = subclass(AirComp, linearize=passing_on(AirComp, "linearize"))()
    assert solve(system, draw(system), max_iterations=1).status is Status.ITERATION_LIMIT


def test_a_subclass_s_own_parameters_keep_names_that_surfaces_now_use():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Absorbing(ris_gym.RISAirComp):
        min_amplitude: float = 0.5

        def realize(self, slow, fading):
            links = super().realize(slow, fading).links
            weaker = self.min_amplitude * links.device_ris
            return ris_gym.Instance(ris_gym.Links(links.direct, weaker, links.ris_ap))

    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Walled(Absorbing):
        surface: str = "brick"

    plain = ris_gym.RISAirComp().template.device_ris
    for system in (Absorbing(min_amplitude=0.25), Walled(min_amplitude=0.25, surface="glass")):
        assert system.has_ideal_surface
        assert system.with_ideal_surface() == system
        assert system.stored_parameters()["min_amplitude"] == 0.25
        np.testing.assert_allclose(system.template.device_ris, plain / 4)
