import copy
import dataclasses
import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import ris_gym
import support_queue as queue
from ris_gym.arrays import complex_normal, phasors
from ris_gym.kernels.queue_power import least_power
from ris_gym.systems.surfaces import Surface
from support_envs import assert_same
from support_queue import make, make_vec, play

CONTROLS = ("prices", "rates", "all")
NOISE = 10**-11.5
SYMBOLS = 500e6 * 0.01


@given(
    users=st.integers(1, 5),
    antennas=st.integers(1, 6),
    elements=st.integers(1, 12),
    deadline=st.integers(1, 8),
    control=st.sampled_from(CONTROLS),
    bits=st.sampled_from([None, 2]),
    packet=st.sampled_from([1e5, 2e6, 1e7]),
    seed=st.integers(0, 10**6),
)
def test_every_nat_is_sent_in_time_at_its_sinr_and_the_score_is_the_energy(
    users, antennas, elements, deadline, control, bits, packet, seed
):
    sizes = {"num_devices": users, "num_antennas": antennas, "num_elements": elements}
    env = make(
        **sizes, deadline_slots=deadline, control=control, phase_bits=bits, packet_nats=packet
    ).unwrapped
    _, info = env.reset(seed=seed)
    env.action_space.seed(seed)
    start, arrived, sent = info["score_db"], [info["arrived_nats"]], np.zeros(users)
    joules, paid, carried = 0.0, 0.0, True
    for slot in range(12):
        instance = env.instance
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        design, targets = env.design, np.expm1(info["sent_nats"] / SYMBOLS)
        if (targets / (1 + targets)).sum() >= antennas or np.isclose(design.powers.sum(), 1e7):
            assert design.powers.sum() == pytest.approx(1e7)
            carried = False
        else:
            rows = queue.channels(instance, np.exp(1j * design.phases))
            np.testing.assert_allclose(queue.best_sinrs(rows, design.powers, NOISE), targets, 1e-4)
            np.testing.assert_allclose(env.system.sinrs(instance, design), targets, 1e-4)
        if bits:
            np.testing.assert_allclose(np.sin(2 * design.phases), 0, atol=1e-9)
        sent, joules, paid = (
            sent + info["sent_nats"],
            joules + design.powers.sum() / 100,
            paid + reward,
        )
        due = sum(arrived[: max(slot + 2 - deadline, 0)])
        assert (due - 1e-6 <= sent).all()
        assert (sent <= sum(arrived) + 1e-6).all()
        arrived.append(info["arrived_nats"])
        np.testing.assert_allclose(info["backlog_nats"], sum(arrived) - sent, atol=1e-6)
        assert (terminated, truncated, info["feasible"]) == (slot == 11, False, carried)
        assert observation in env.observation_space
    assert not info["backlog_nats"].any()
    assert paid == pytest.approx(start - info["score_db"])
    if joules:
        assert info["cost"] == pytest.approx(joules)
        assert info["score_db"] == pytest.approx(10 * np.log10(joules / 1e-3))


@given(users=st.integers(1, 6), antennas=st.integers(1, 6), seed=st.integers(0, 10**6))
def test_the_searches_see_the_power_of_the_fixed_point(users, antennas, seed):
    rng = np.random.default_rng(seed)
    rows = complex_normal(rng, users, antennas) * 10 ** rng.uniform(-2, 2, (users, 1))
    targets = rng.uniform(0, 1.5, users) * (rng.random(users) < 0.85)
    load, found = (
        (targets / (1 + targets)).sum(),
        least_power(rows.conj() @ rows.T, targets, antennas),
    )
    if load >= antennas:
        assert found == 1e7
    elif load < 0.9 * antennas:
        assert found == pytest.approx(queue.least_powers(rows, targets, 1.0).sum(), 1e-5)


def test_prices_buy_the_cheapest_eighths_on_a_pointed_beam():
    env, rng, excess = (
        make(num_devices=2, arrival_probability=1.0).unwrapped,
        np.random.default_rng(0),
        [],
    )
    for seed in range(6):
        env.reset(seed=seed)
        instance, action = env.instance, rng.uniform(-0.4, 0.2, 2)
        prices = env.task.world.geometry.unit[0] * np.exp(5 * action)
        arrival = np.linalg.svd(instance.ris_ap)[0][:, 0]
        paths = (arrival.conj() @ instance.ris_ap) * instance.device_ris
        beams = np.exp(1j * (np.angle(instance.direct @ arrival.conj())[:, None] - np.angle(paths)))
        grams = [
            rows.conj() @ rows.T / NOISE for rows in (queue.channels(instance, b) for b in beams)
        ]

        def cost(rates, grams=grams, prices=prices):
            power = min(least_power(gram, np.expm1(rates), 4) for gram in grams)
            return power + prices @ ((2 - rates) * (3 - rates))

        best = min(cost(np.array(pair) / 4) for pair in itertools.product(range(9), repeat=2))
        excess.append(cost(env.step(action)[4]["sent_nats"] / SYMBOLS) / best)
    np.testing.assert_allclose(excess, 1, 1e-6)


def test_u_comes_from_the_mean_gains_and_users_are_numbered_weakest_first():
    envs = make_vec(4000, instance_seed=5, correlation=0.0, blockage_start=1.0, blockage_end=0.0)
    _, info = envs.reset(seed=0)
    envs.step(np.zeros((4000, 3)))
    instance = envs.instance
    reach = np.linalg.norm(instance.ris_ap[..., :1], axis=1) * abs(instance.device_ris).sum(-1)
    gains = ((abs(instance.direct) ** 2).sum(-1) + reach**2).mean(0)
    assert (np.diff(gains) > 0).all()
    np.testing.assert_allclose(info["cost"], 0.01 * 3 * 12 * (NOISE / gains).sum(), 0.08)


def test_the_phases_are_near_those_of_the_uplink_s_oracle():
    from ris_baselines import solve

    env, losses = make(control="rates", arrival_probability=1.0, num_elements=64).unwrapped, []
    system = dataclasses.replace(env.system, deadline_s=0.01)
    for seed in range(8):
        env.reset(seed=seed)
        best = solve(system, env.instance, "quasi-newton").cost
        losses.append(10 * np.log10(env.step(np.ones(3))[4]["powers_w"].sum() / best))
    assert np.mean(losses) < 0.3


def test_arrivals_blockage_and_fading_have_their_stated_laws():
    laws = {"arrival_probability": 0.25, "blockage_start": 0.3, "blockage_end": 0.1}
    envs = make_vec(1500, control="rates", correlation=0.7, **laws)
    observation, info = envs.reset(seed=0)
    arrived, blocked, gains = [], [], []
    for _ in range(12):
        arrived.append(info["arrived_nats"] / 1e7)
        blocked.append(envs.layout.split_observation(observation)["blocked"] > 0)
        gains.append(envs.instance.origin.fading)
        observation, *_, info = envs.step(np.ones((1500, 3)))
    arrived, blocked, gains = map(np.array, (arrived, blocked, gains))
    assert arrived[:10].mean() == pytest.approx(0.25, abs=0.01)
    assert not arrived[10:].any()
    assert blocked[0].mean() == pytest.approx(0.75, abs=0.02)
    assert blocked[1:][~blocked[:-1]].mean() == pytest.approx(0.3, abs=0.02)
    assert blocked[1:][blocked[:-1]].mean() == pytest.approx(0.9, abs=0.01)
    assert (gains[1:] * gains[:-1].conj()).real.mean() == pytest.approx(0.7, abs=0.02)
    assert (abs(gains[-1]) ** 2).mean() == pytest.approx(1, abs=0.03)


def test_the_observation_has_no_scale_and_the_energy_follows_the_noise():
    quiet, loud = make(), make(noise_dbm=-65)
    np.testing.assert_allclose(quiet.reset(seed=1)[0], loud.reset(seed=1)[0], atol=1e-5)
    scores = [play(env, seed=1)[0][-1]["score_db"] for env in (quiet, loud)]
    assert scores[1] - scores[0] == pytest.approx(20, abs=1e-3)


def test_the_observation_shows_the_queue_and_the_served_gains():
    env = make(arrival_probability=1.0, control="rates").unwrapped
    _, info = env.reset(seed=2)
    unit = info["cost"] / (0.01 * 3 * 12)
    parts = env.layout.split_observation(env.step([-1, 0, 1])[0])
    np.testing.assert_array_equal(parts["waiting"], [[0, 1, 2], [0, 0.5, 1.5], [0, 0, 1]])
    expected = np.log(unit * queue.served_gains(env.instance) / NOISE) / 2.5 - 0.6
    np.testing.assert_allclose(parts["gains"][:, 0], expected, atol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("control", CONTROLS)
def test_it_passes_both_checkers_and_a_batch_agrees_with_single_episodes(control):
    from stable_baselines3.common.env_checker import check_env as check_with_sb3

    check_env(make(control=control).unwrapped, skip_render_check=control != "prices")
    check_with_sb3(make(control=control).unwrapped)
    envs = make_vec(2, control=control)
    singles = [play(make(control=control), seed=seed) for seed in (4, 9)]
    envs.reset(seed=[4, 9])
    for step in range(12):
        info = envs.step(np.array([actions[step] for _, actions in singles]))[4]
        for slot, (infos, _) in enumerate(singles):
            assert_same({k: info[k][slot] for k in infos[0]}, infos[step + 1], 1e-9)


@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.parametrize("packet", [4e7, 1e18])
def test_a_load_that_no_power_can_carry_scores_the_ceiling(control, packet):
    settings = {"num_antennas": 2, "arrival_probability": 1.0, "deadline_slots": 1}
    info = play(make(control=control, packet_nats=packet, **settings))[0][-1]
    assert not info["feasible"]
    assert info["score_db"] == pytest.approx(10 * np.log10(12 * 1e7 * 0.01 / 1e-3))


def test_a_heavier_load_never_scores_less():
    one_slot = {"num_devices": 1, "horizon": 1, "deadline_slots": 1, "arrival_probability": 1.0}
    infos = [play(make(packet_nats=n, **one_slot))[0][-1] for n in np.linspace(8e7, 1.5e8, 8)]
    assert (infos[0]["feasible"], infos[-1]["feasible"]) == (True, False)
    assert (np.diff([info["score_db"] for info in infos]) >= 0).all()


def test_later_draws_change_nothing_that_an_agent_sees():
    seen = []
    for changed in (False, True):
        env = make(control="all").unwrapped
        env.reset(seed=0)
        if changed:
            env.task.world.fading[:, 5:] *= 0.1j
            env.task.world.blocked[:, 5:] ^= True
            env.task.world.arrivals[:, 5:10] ^= True
        seen.append([(*env.step(np.zeros(13)), env.instance.direct) for _ in range(5)])
    assert_same(seen[0][:4], seen[1][:4])
    assert not np.array_equal(seen[0][4][0], seen[1][4][0])


def test_an_episode_without_a_packet_has_a_finite_score():
    infos, _ = play(make(arrival_probability=0.0))
    assert infos[-1]["cost"] == 0
    assert infos[-1]["score_db"] - infos[0]["score_db"] == pytest.approx(10 * np.log10(1e-6 / 36))


def test_linear_rewards_are_joules():
    env = make(reward="linear")
    before = env.reset(seed=0)[1]["cost"]
    _, reward, *_, info = env.step(np.ones(3))
    assert reward == pytest.approx(before - info["cost"])


def test_an_episode_can_begin_on_an_instance_and_be_copied():
    env = make().unwrapped
    instance = env.system.sample(np.random.default_rng(0))
    env.reset(seed=0, options={"instance": instance})
    assert_same(vars(env.instance.links), vars(instance.links))
    twin = copy.deepcopy(env)
    assert_same(env.step(np.zeros(3)), twin.step(np.zeros(3)))
    louder = dataclasses.replace(instance.links, direct=2 * instance.direct)
    with pytest.raises(ValueError, match="direct differs"):
        env.reset(options={"instance": dataclasses.replace(instance, links=louder)})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Dim(Surface):
    def coefficients(self, values):
        return 0.5 * phasors(values["phases"])


@dataclasses.dataclass(frozen=True, kw_only=True)
class Doubled(Dim):
    def repeat(self, links, num_devices):
        return 2 * links.device_ris, links.ris_ap


def test_another_surface_s_coefficients_set_the_powers():
    env = make(surface=Dim(), control="rates", arrival_probability=1.0).unwrapped
    env.reset(seed=0)
    instance, info = env.instance, env.step(np.ones(3))[4]
    rows = queue.channels(instance, 0.5 * np.exp(1j * env.design.phases))
    np.testing.assert_allclose(queue.best_sinrs(rows, info["powers_w"], NOISE), np.expm1(2), 1e-4)


def test_on_a_lossy_surface_the_powers_meet_their_sinr_there_and_are_higher():
    powers = []
    for surface in ({}, {"surface": "lossy", "min_amplitude": 0.2}):
        env = make(control="rates", arrival_probability=1.0, num_devices=1, **surface).unwrapped
        env.reset(seed=0)
        instance = env.instance
        powers.append(env.step(np.ones(1))[4]["powers_w"])
        np.testing.assert_allclose(env.system.sinrs(instance, env.design), np.expm1(2), 1e-6)
    assert powers[1] > powers[0]


@pytest.mark.parametrize(
    "setting",
    [
        {"deadline_s": 0.01},
        {"data_range_nats": (1, 2)},
        {"blockage_probability": 0.5},
        {"power_cap_dbm": 23},
        {"num_device_antennas": 2},
        {"scatter_in_sight": True},
        {"surface": Doubled()},
        {"csi_error_db": -20},
        {"csi_delay": 1},
        {"switching_cost": 1},
        {"speed_mps": 1},
        {"observation": "channels"},
        {"control": "phases"},
        {"channel_file": "measured.npz"},
        {"deadline_slots": 13},
        {"blockage_start": 0, "blockage_end": 0},
    ],
    ids=lambda setting: next(iter(setting)),
)
def test_what_cannot_take_effect_is_refused_by_name(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        make(**setting)


def test_other_systems_and_changed_formulas_are_refused():
    class Dearer(ris_gym.MmWaveUplink):
        def cost(self, instance, design):
            return 2 * super().cost(instance, design)

    with pytest.raises(ValueError, match="needs MmWaveUplink, not RISAirComp"):
        gym.make("ris_gym/RISAirComp-v0", task="queue")
    with pytest.raises(ValueError, match="cost of MmWaveUplink, which Dearer overrides"):
        gym.make(queue.ID, system=Dearer())


def test_the_picture_and_the_text_show_the_queues_the_blockage_and_the_energy():
    env = make(render_mode="ansi", arrival_probability=1.0, blockage_end=0.0)
    info = env.reset(seed=0)[1]
    for line in ("(packets): 1.0 1.0 1.0", "blocked: yes yes yes", f"{info['score_db']:.2f} dB"):
        assert line in env.render()
    greys = []
    for chain in ({"blockage_end": 0.0}, {"blockage_start": 0.0}):
        env = make(render_mode="rgb_array", arrival_probability=0.0, **chain)
        play(env)
        greys.append((env.render()[280:, :360] == 0xDD).all(-1).sum())
    assert greys[0] > 20_000 > 20 * greys[1]
