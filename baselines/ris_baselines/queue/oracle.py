"""The clairvoyant schedule: the planners' search on the true future, from several starts."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ris_baselines.queue.planners import MeanPlanner
from ris_baselines.queue.rules import Rule, WaterFilling
from ris_gym import tree
from ris_gym.arrays import Real
from ris_gym.tasks.queue import Queue
from ris_gym.tasks.queue.present import PARTS, Present, next_waiting
from ris_gym.tasks.queue.task import energy_db

GRID = 12
ORDERS = 6
"""The starts from nothing, each with its own order of users. Two more are causal rules'."""

_MAX_SWEEPS = 8
_PROGRESS = 0.997
"""A search stops once a sweep leaves more than this share of the energy."""


def schedules(task: Queue) -> tuple[Real, Real]:
    """The best `PARTS` found to send, shape (episodes, slots, K), and the sum of their powers."""
    users, horizon = task.system.num_devices, task.options.horizon
    # The rules are untuned here, so that tuning never moves the oracle.
    causal = [_played(task, rule) for rule in (WaterFilling(), MeanPlanner())]
    found = []
    for episode in range(task.count):
        slots, arrivals = _all_slots(task, episode), task.world.arrivals[episode, :horizon]
        starts = [(None, order) for order in _orders(users)]
        starts += [(sent[episode], range(users)) for sent in causal]
        tried = (met for start in starts for met in _search(slots, arrivals, *start))
        found.append(min(tried, key=lambda candidate: candidate[1]))
    return tree.stack(found)  # type: ignore[return-value]


def oracle_db(task: Queue) -> Real:
    """The oracle's score in the episodes under way."""
    return energy_db(task.options, schedules(task)[1], task.world.geometry.unit)


def _search(
    slots: Present, arrivals: Real, start: Real | None, order: Sequence[int]
) -> Iterator[tuple[Real, float]]:
    """Each schedule met, with its true power, as users take turns to plan the whole episode.

    A slot's beams are the pointed ones, and the phases that were found for its last rates.
    """
    from ris_baselines.queue.kernels import follow, respond

    horizon, deadline, quantum = len(arrivals), slots.options.deadline_slots, PARTS // GRID
    arrived = GRID * arrivals.cumsum(0).T
    high = np.pad(arrived, [(0, 0), (1, 0)]).copy()
    low = np.pad(arrived, [(0, 0), (deadline, 0)])[:, : horizon + 1].copy()
    ladder = slots.targets(quantum * np.arange((high[:, 1:] - low[:, :-1]).max() + 1))
    choices, ones = np.empty((horizon, len(ladder)), np.int64), np.ones(horizon)
    plan = np.zeros(arrivals.shape, np.int64)
    if start is not None:
        yield start, slots.send(start).powers.sum()
        plan = np.diff(np.rint(start.cumsum(0) / quantum).astype(np.int64), axis=0, prepend=0)
    sending, least = slots.send(quantum * plan), np.inf
    for _ in range(_MAX_SWEEPS):
        steered = sending.channels.conj() @ sending.channels.mT
        grams = np.concatenate([slots.channel.grams, steered[:, None]], 1)
        for k in order:
            antennas = slots.system.num_antennas
            respond(grams, antennas, ladder, ones, plan, k, low[k], high[k], choices)
            follow(choices, low[k], 0, plan, k)
        sending = slots.send(quantum * plan)
        power = sending.powers.sum()
        yield quantum * plan, power
        if power >= _PROGRESS * least:
            return
        least = power


def _all_slots(task: Queue, episode: int) -> Present:
    """One episode, with its slots as the batch. Its queues are not read."""
    world, horizon = task.world, task.options.horizon
    geometry = tree.take(world.geometry, np.full(horizon, episode))
    channel = geometry.channel(world.fading[episode, :horizon], world.blocked[episode, :horizon])
    return Present(task.system, task.options, geometry, channel, 0, np.zeros(0))


def _played(task: Queue, rule: Rule) -> Real:
    """What a causal rule would send in the task's episodes, from their start."""
    world, options = task.world, task.options
    sent = np.zeros((options.horizon + 1, task.count, task.system.num_devices), np.int64)
    waiting = np.zeros((*sent.shape[1:], options.deadline_slots), np.int64)
    for time in range(options.horizon):
        waiting = next_waiting(waiting, sent[time], world.arrivals[:, time])
        channel = world.geometry.channel(world.fading[:, time], world.blocked[:, time])
        sent[time + 1] = rule(
            Present(task.system, options, world.geometry, channel, time, waiting), 0
        )
    return np.ascontiguousarray(sent[1:].swapaxes(0, 1))


def _orders(users: int) -> list[Sequence[int]]:
    if users <= 3:
        return list(itertools.permutations(range(users)))
    rng = np.random.default_rng(0)
    return [range(users), *(rng.permutation(users).tolist() for _ in range(ORDERS - 1))]
