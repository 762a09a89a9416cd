"""The queue's state, controls, reward and score."""

import dataclasses

import numpy as np

from ris_gym import tree
from ris_gym.arrays import Real, to_dbm
from ris_gym.systems.mmwave_uplink import MmWaveUplink, power_control
from ris_gym.systems.mmwave_uplink.records import UplinkDesign
from ris_gym.tasks.base import Info, Task
from ris_gym.tasks.layout import Layout, Shapes, total_size
from ris_gym.tasks.queue.observing import observation_shapes, observe
from ris_gym.tasks.queue.options import QueueOptions
from ris_gym.tasks.queue.present import PARTS, Present, Sending, block_values, next_waiting
from ris_gym.tasks.queue.world import QueueWorld
from ris_gym.tasks.scene import Scene, Timeline

UNIT = "dB over 1 mJ"

ALLOWANCE = 3.0
"""J counts this many times U for each slot that is left."""

PRICE_RANGE = 5.0
"""An action a sets the price U·exp(5a)."""

PRICE_GRID = 8
"""Under prices, rates are eighths of a packet."""

IDLE = 1e-6
"""An episode without a packet scores as if it had spent this many times U in one slot."""


class Queue(Task):
    """The reward is the fall in J, the power spent so far plus an allowance for the rest."""

    options_class = QueueOptions
    world_class = QueueWorld

    system: MmWaveUplink
    options: QueueOptions
    world: QueueWorld

    def __init__(self, system: MmWaveUplink, options: QueueOptions, count: int) -> None:
        super().__init__(system, options, count)
        users, elements, deadline = system.num_devices, system.num_elements, options.deadline_slots
        self.check_size(options.horizon * system.draw_sizes[1], f"gains at {options.horizon=}")
        self.check_size(users**3, f"gains between beams at num_devices={users}")
        self.check_size(users * PRICE_GRID * deadline, f"rates at deadline_slots={deadline}")
        actions: Shapes = {"prices" if options.control == "prices" else "shares": (users, 1)}
        self._angles = len(system.mounts["phases"].blocks) * elements
        if options.control == "all":
            actions |= dict.fromkeys(system.mounts["phases"].blocks, (elements, 1))
        self.layout = Layout(
            observation_shapes(users, deadline, self._angles, options.control), actions
        )
        self.check_size(total_size(self.layout.observation), "observed numbers")

    @property
    def present(self) -> Present:
        """All that a causal policy may know."""
        world = self.world
        return Present(
            self.system, self.options, world.geometry, world.channel, self.time, self._waiting
        )

    def begin(self) -> Info:
        shape = self.count, self.system.num_devices
        nothing = np.zeros(shape, np.int64)
        empty = np.zeros((*shape, self.options.deadline_slots), np.int64)
        self._waiting = next_waiting(empty, nothing, self.world.arrivals[:, 0])
        self._spent, self._feasible = np.zeros(self.count), np.ones(self.count, bool)
        phases = np.zeros((self.count, self._angles))
        self._last = Sending(np.zeros(shape), self._feasible, phases, self.world.channel.direct)
        self._backlogs: list[Real] = []
        return self._account(nothing, 0)

    def act(self, actions: Real) -> tuple[Real, Info]:
        present, users = self.present, self.system.num_devices
        if self.options.control == "prices":
            sent = bought(present, actions)
        else:
            wanted = np.rint(present.backlog * (actions[:, :users] + 1) / 2)
            sent = np.maximum(wanted.astype(np.int64), present.due)
        phases = np.pi * actions[:, users:] if self.options.control == "all" else None
        self._last = present.send(sent, phases)
        self._spent = self._spent + self._last.powers.sum(-1)
        self._feasible = self._feasible & self._last.carried
        self._waiting = next_waiting(self._waiting, sent, self.world.arrivals[:, self.time + 1])
        info = self._account(sent, self.time + 1)
        before, after = (self.in_reward_units(each["score_db"]) for each in (self.info, info))
        return before - after, info

    def observe(self) -> Real:
        outlook = 10 ** ((self.scores[-1] - self.scores[0]) / 10)
        return observe(self.present, outlook, self.layout.observation)

    @property
    def design(self) -> UplinkDesign:
        """That of the last slot. Before the first, every power is 0."""
        powers, values = self._last.powers, block_values(self.system, self._last.phases)
        phases = self.system.mounts["phases"].setting(values)
        instance = self.world.instance_at(max(self.time - 1, 0))
        channels = self.system.channels(instance, phases, None)
        detectors = power_control.mvdr_detectors(channels, powers, self.system.noise)
        return UplinkDesign(phases, powers, detectors)

    def scene(self, slot: int) -> Scene:
        backlogs = np.array([backlog[slot] for backlog in self._backlogs]) / PARTS
        blocked = tree.copy(self.world.blocked[slot, : len(backlogs)])
        return dataclasses.replace(
            super().scene(slot),
            name="MmWaveQueue",
            label="backlog (packets)",
            values=backlogs[-1],
            unit=UNIT,
            timeline=Timeline(backlogs, blocked, "blocked"),
        )

    def _account(self, sent: Real, time: int) -> Info:
        options, unit, backlog = self.options, self.world.geometry.unit, self._waiting[..., -1]
        self._backlogs.append(backlog.copy())
        power = self._spent + ALLOWANCE * (options.horizon - time) * unit
        score_db, nats = energy_db(options, power, unit), options.packet_nats / PARTS
        return {
            "cost": options.slot_s * power,
            "cost_db": score_db,
            "score_db": score_db,
            "feasible": self._feasible,
            "powers_w": self._last.powers,
            "arrived_nats": options.packet_nats * self.world.arrivals[:, time],
            "sent_nats": nats * sent,
            "backlog_nats": nats * backlog,
        }


def energy_db(options: QueueOptions, power: Real, unit: Real) -> Real:
    """The score, in dB over a millijoule, for a sum of slots' powers."""
    return to_dbm(options.slot_s * np.where(power > 0, power, IDLE * unit))


def bought(present: Present, actions: Real) -> Real:
    """The parts that minimise P + Σ U·exp(5a)·q(1 + q), for the backlog q that is left."""
    from ris_gym.kernels.queue import choose_levels

    quantum = PARTS // PRICE_GRID
    limits = np.stack([present.due, present.backlog], -1) // quantum
    amounts = quantum * np.arange(limits.max() + 1)
    left = present.rates(amounts)
    prices = present.geometry.unit[:, None] * np.exp(PRICE_RANGE * actions)
    # Above a user's backlog the index is negative, but no such level is read.
    later = prices[..., None] * (left * (1 + left))[limits[..., 1:] - np.arange(len(left))]
    antennas, ladder = present.system.num_antennas, present.targets(amounts)
    return quantum * choose_levels(present.channel.grams, antennas, ladder, later, limits)
