import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import ris_experiments
import ris_gym
from ris_baselines import BaselinePolicy, descent, lower_bound, solve, solver_names
from ris_baselines.objective import CompiledObjective, Objective, Stage
from ris_gym import Downlink, MmWaveUplink, PoweredAirComp, RISAirComp
from ris_gym.arrays import complex_normal
from ris_gym.envs.registry import configure_id
from support_envs import modes, random_actions, short, small

SURFACES = ["lossy", "star", "star-coupled"]
IDS = [
    f"ris_gym/{name}-v0"
    for name in ("RISAirComp", "PoweredAirComp", "MmWaveUplink", "DownlinkSumRate")
]
LINK = {"num_devices": 1, "num_antennas": 1, "power_dbm": 30, "noise_dbm": 30}

every_surface = pytest.mark.parametrize("surface", SURFACES)
every_system = pytest.mark.parametrize("env_id", IDS)


def system_of(env_id, surface, **parameters):
    return configure_id(env_id, surface=surface, **small(env_id) | parameters)[0]


def amplitudes(phases, least=0.2):
    return (1 - least) * ((np.sin(phases - 0.43 * np.pi) + 1) / 2) ** 1.6 + least


def link(system, direct, paths):
    return system.instance(
        direct=[[direct]], device_ris=paths[None], ris_ap=np.ones((1, len(paths)))
    )


def gain_db(system, solution):
    return 10 * np.log10(
        2 ** (1 / solution.cost) - 1 if type(system) is Downlink else 1 / solution.cost
    )


@pytest.mark.parametrize("kind", [Downlink, RISAirComp])
@pytest.mark.parametrize("least", [0.2, 0.0, 0.6])
def test_on_one_lossy_link_the_oracle_finds_what_an_exhaustive_search_does(kind, least):
    system = kind(surface="lossy", min_amplitude=least, num_elements=32, **LINK)
    angles = np.linspace(-np.pi, np.pi, 360, endpoint=False)
    support = (amplitudes(angles, least) * np.cos(angles - angles[:, None])).max(1)
    for seed in range(6):
        draws = complex_normal(np.random.default_rng(seed), 33) / 10
        direct, paths = seed * draws[0], draws[1:]
        wanted = np.interp(angles[:, None] - np.angle(paths), angles, support, period=2 * np.pi)
        best = (wanted @ abs(paths) + (direct * np.exp(-1j * angles)).real).max()
        found = gain_db(system, solve(system, link(system, direct, paths)))
        assert found == pytest.approx(20 * np.log10(best), abs=0.05)


def test_a_large_lossy_surface_loses_what_abeywickrama_and_others_derive():
    system = Downlink(surface="lossy", num_elements=1024, **LINK)
    instance = link(system, 0, np.exp(2j * np.pi * np.arange(1024) / 1024) / 1024)
    assert gain_db(system, solve(system, instance, "wmmse")) == pytest.approx(-5.51, abs=0.05)
    assert gain_db(system, solve(system, instance)) == pytest.approx(-4.36, abs=0.05)


@dataclasses.dataclass(frozen=True, kw_only=True)
class TwoSides(Downlink):
    """The cost is exp(−Re Σ h_k), for one antenna and a user on each side."""

    def cost(self, instance, design):
        return np.exp(-self.channels(instance, design.phases).real.sum((-2, -1)))

    def linearize(self, instance, point):
        mount = self.mounts["phases"]
        cascade = mount.cascade(instance.links, mount.setting(point))
        paths = cascade.device_ris.sum(-2, keepdims=True) * cascade.ris_ap
        gradients = {"precoders": 0 * point["precoders"][..., None, :, :]}
        gradients |= mount.gradients(point, -paths.conj())
        return ris_gym.Linearization(-cascade.channels().real.sum(-2), gradients)


@pytest.mark.parametrize("surface", ["star", "star-coupled"])
def test_the_descent_reaches_the_largest_sum_over_both_sides(surface):
    system = TwoSides(surface=surface, num_devices=2, num_antennas=1, num_elements=32)
    b, a = paths = complex_normal(np.random.default_rng(0), 2, 32) / 10
    instance = system.instance(direct=np.zeros((2, 1)), device_ris=paths, ris_ap=np.ones((1, 32)))
    best = np.hypot(abs(a), abs(b)) if surface == "star" else (abs(a + b) + abs(a - b)) / 2
    found = -np.log(solve(system, instance, "quasi-newton", starts=1).cost)
    assert 20 * np.log10(found / best.sum()) == pytest.approx(0, abs=1e-3)


@every_surface
@pytest.mark.parametrize("bits", [None, 1, 3])
def test_no_action_makes_an_element_amplify(surface, bits):
    sizes = {"num_devices": 2, "num_antennas": 1, "num_elements": 1}
    envs = gym.make_vec(IDS[-1], 500, task="oneshot", surface=surface, phase_bits=bits, **sizes)
    system = envs.system
    probe = system.instance(direct=np.zeros((2, 1)), device_ris=np.ones((2, 1)), ris_ap=[[1]])
    actions = np.random.default_rng(0).uniform(-1.5, 1.5, envs.action_space.shape)
    actions[0] = 0
    envs.reset(seed=0)
    envs.step(actions)
    front, behind = system.channels(probe, envs.design.phases)[..., 0].T
    if surface == "lossy":
        phases = envs.design.phases[:, 0]
        np.testing.assert_allclose(front, amplitudes(phases) * np.exp(1j * phases))
        assert abs(front).max() <= 1
    else:
        np.testing.assert_allclose(abs(front) ** 2 + abs(behind) ** 2, 1)
        assert min(abs(front).max(), abs(behind).max()) > 0.99
        assert (abs((front * behind.conj()).real).max() < 1e-12) == (surface != "star" or bits == 1)


@pytest.mark.parametrize(
    ("behind", "expected"), [(None, [0, 1, 0]), ([0, 2], [1, 0, 1]), ([], [0] * 3)]
)
def test_devices_behind_get_what_is_transmitted(behind, expected):
    system = Downlink(surface="star-coupled", devices_behind=behind, num_antennas=1, num_elements=1)
    probe = system.instance(direct=np.zeros((3, 1)), device_ris=np.ones((3, 1)), ris_ap=[[1]])
    design = system.design(probe, phases=[0], splits=[0], precoders=np.zeros((3, 1)))
    np.testing.assert_allclose(system.channels(probe, design.phases)[:, 0], expected)


@every_surface
@every_system
def test_gradients_are_right_and_the_compiled_objective_descends_as_numpys_does(env_id, surface):
    more = {"num_device_antennas": 2, "num_devices": 2} if "Uplink" in env_id else {}
    system, rng = system_of(env_id, surface, **more), np.random.default_rng(0)
    ris_gym.check_system(system)
    instance, free = system.sample(rng), list(system.steered_blocks)
    starts = descent.starting_points(system, instance, rng, 4, None)
    compiled = descent.objective_of(system, instance, starts, free)
    assert isinstance(compiled, CompiledObjective)
    ends = descent.Race(compiled).run(Stage(2, 1e-10)).outcome()
    plain = Objective(system, instance, ends.points, free)
    *_, slopes = plain.function(np.arange(4), 2)(plain.pack(ends.points))
    # NumPy's precoders lie just within their power limit, where more would still pay.
    assert (
        abs(slopes[:, : sum(block.size for block in system.surface_blocks.values())]).max() < 1e-3
    )
    # A soft maximum passes lower costs on its way than the one at which it ends.
    cost = system.cost_from_db(descent.scores(system, instance, ends.points).min())
    assert ends.costs[-1] == pytest.approx(cost, rel=0.3 if system.combine == "max" else 1e-5)


@every_surface
@every_system
def test_every_task_and_control_plays_and_the_surface_helps(env_id, surface):
    for mode in modes(env_id):
        if mode["observation"] == ("channels" if mode["task"] == "oneshot" else "gradient"):
            env = gym.make(env_id, surface=surface, **small(env_id), **short(mode, 1))
            env.reset(seed=0)
            observation, reward, *_ = env.step(*random_actions(env, 1))
            assert observation in env.observation_space
            assert np.isfinite(reward)
    env = gym.make(env_id, surface=surface, task="oneshot", render_mode="ansi", **small(env_id))
    scores = {}
    for solver in ("oracle", "random-phases"):
        observation, _ = env.reset(seed=0)
        scores[solver] = env.step(BaselinePolicy(env, solver).predict(observation)[0])[4][
            "score_db"
        ]
    system, instance = env.unwrapped.system, env.unwrapped.instance
    assert scores["oracle"] == pytest.approx(solve(system, instance).score_db, abs=0.01)
    assert scores["oracle"] < scores["random-phases"]
    bare = solve(system.with_ideal_surface(), instance, "no-ris").score_db
    assert solve(system, instance, "no-ris").score_db == pytest.approx(bare, abs=0.02)
    assert ("splits" in env.render()) == (surface != "lossy")


@every_surface
def test_discrete_actions_reach_the_oracle_on_a_grid(surface):
    mode = {"task": "oneshot", "control": "phases", "action": "discrete", "phase_bits": 2}
    env = gym.make(IDS[-1], surface=surface, num_elements=4, ris_gain_db=-15, **mode)
    observation, _ = env.reset(seed=0)
    policy = BaselinePolicy(env, "oracle")
    info = env.step(policy.predict(observation)[0])[4]
    assert info["score_db"] == pytest.approx(policy.solutions[0].score_db, abs=0.1)


@pytest.mark.parametrize(
    ("kind", "solver"),
    [(RISAirComp, "sca-mirror-prox"), (MmWaveUplink, "ccmo"), (Downlink, "fp-bcd")],
)
def test_a_papers_solver_designs_for_the_ideal_surface_and_is_evaluated_on_the_lossy_one(
    kind, solver
):
    ideal = kind(num_devices=2, num_antennas=3, num_elements=6)
    lossy, instance = (
        dataclasses.replace(ideal, surface="lossy"),
        ideal.sample(np.random.default_rng(1)),
    )
    meant, found = (solve(system, instance, solver) for system in (ideal, lossy))
    np.testing.assert_array_equal(found.design.phases, meant.design.phases)
    assert found.cost == lossy.cost(instance, found.design) != meant.cost
    assert found.status == meant.status
    assert list(found.history["cost"]) == [found.cost]

    star = dataclasses.replace(ideal, surface="star")
    assert solver not in solver_names(star)
    with pytest.raises(
        ValueError, match=f"{solver} sets one phase for each element, but surface='star'"
    ):
        solve(star, instance, solver)


def test_tables_say_that_a_solver_designed_for_the_ideal_surface():
    settings, mark = {"num_elements": 6}, "designed for the ideal surface"
    methods = ["wmmse", "zero-forcing"]
    report = ris_experiments.compare(IDS[-1], methods, episodes=2, surface="lossy", **settings)
    assert [mark in report[name].kind for name in methods] == [True, False]
    grid = {"surface": ["ideal", "lossy"]}
    table = str(ris_experiments.sweep(IDS[-1], methods, grid, draws=2, workers=0, **settings))
    assert [("lossy" in line, "wmmse" in line) for line in table.splitlines() if mark in line] == [
        (True, True)
    ]


@every_surface
@pytest.mark.parametrize("kind", [RISAirComp, PoweredAirComp, MmWaveUplink])
def test_no_bound_is_given_where_none_is_proven(kind, surface):
    system = kind(surface=surface, num_elements=4)
    with pytest.raises(ValueError, match="No lower bound is known"):
        lower_bound(system, system.template)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"surface": "losy"}, "Unknown surface 'losy'. Did you mean 'lossy'"),
        ({"surface": "lossy(steepness=-1)"}, "steepness must be"),
        ({"surface": "lossy", "min_amplitude": 1.1}, "min_amplitude must be .* from 0 to 1"),
        ({"min_amplitude": 0.5}, "min_amplitude needs surface='lossy', got 'ideal'"),
        ({"surface": "lossy(min_amplitude=0.3)", "min_amplitude": 0.5}, "given twice"),
        ({"surface": "lossy", "devices_behind": [0]}, "needs surface='star' or 'star-coupled'"),
        ({"surface": "star", "devices_behind": [3]}, "devices_behind must list .* from 0 to 2"),
        ({"surface": "star", "devices_behind": [1, 1]}, "devices_behind must list distinct"),
    ],
)
@pytest.mark.parametrize("kind", [RISAirComp, PoweredAirComp, MmWaveUplink, Downlink])
def test_bad_surfaces_are_refused_by_name(kind, parameters, message):
    with pytest.raises(ValueError, match=message):
        kind(num_devices=3, **parameters)
