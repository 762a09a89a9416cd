"""The queue's baselines by name, with their tuned settings, as players of `BaselinePolicy`."""

import dataclasses
import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ris_baselines.queue import oracle, planners, rules
from ris_baselines.solving import check_options, solve
from ris_gym import Links
from ris_gym.arrays import Real, wrap
from ris_gym.checks import check_names, coerce
from ris_gym.systems.mmwave_uplink.records import UplinkInstance
from ris_gym.systems.mmwave_uplink.scenario import DATA_LIMITS
from ris_gym.systems.surfaces import Star
from ris_gym.tasks.episodes import Episodes
from ris_gym.tasks.layout import total_size
from ris_gym.tasks.queue import Queue
from ris_gym.tasks.queue.present import PARTS

RULES: dict[str, type[rules.Rule]] = {
    "scenario-mpc": planners.ScenarioPlanner,
    "water-filling": rules.WaterFilling,
    "mpc": planners.MeanPlanner,
    "lyapunov": rules.Lyapunov,
    "evenly": rules.Evenly,
    "at-once": rules.AtOnce,
}
ZERO, ORACLE = "zero-action", "oracle"
TUNED = Path(__file__).with_name("tuned.json")

_INNER = ("inner_solver", "inner_options")


@functools.cache
def stored_settings() -> dict[str, Any]:
    """By rule and number of users. `python -m ris_baselines.queue.tuning` writes them."""
    return json.loads(TUNED.read_text("utf-8"))["settings"]


def tuned_rule(name: str, users: int, **changes: Any) -> rules.Rule:
    """The rule with the settings that were tuned for the nearest number of users."""
    by_users = stored_settings().get(name, {})
    nearest = min(by_users, key=lambda tuned: abs(int(tuned) - users), default=None)
    return RULES[name](**by_users.get(nearest, {}) | changes)


class Player:
    """Plays one batch. Only the oracle is shown more than the task's `present`.

    Args:
        task: The task that it will play.
        name: One of `RULES`, "oracle" or "zero-action".
        seed: That of the sampled futures, and of the inner solver.
        options: The rule's settings. `inner_solver` names a solver for each slot's phases, and
            `inner_options` are that solver's.
    """

    def __init__(self, task: Queue, name: str, seed: int, options: dict[str, Any]) -> None:
        check_names(f"policy for task={task.options.task!r}:", [name], [*RULES, ZERO, ORACLE])
        fields = dataclasses.fields(RULES[name]) if name in RULES else ()
        known = [field.name for field in fields] + [*_INNER] * (name in RULES)
        check_names(f"{name} option", options, known)
        if name != ZERO and task.options.control == "prices":
            raise ValueError(
                f"{name} chooses rates, which control='prices' leaves to the environment. Make it "
                "with control='rates' or 'all'."
            )
        self._name, self._seed = name, seed
        self._settings = {k: v for k, v in options.items() if k not in _INNER}
        self._solver, self._solver_options = _inner_solver(task, options)
        self._episode: object = None
        if name in RULES:
            self._begin(task)

    def act(self, episodes: Episodes) -> Real:
        task: Any = episodes.task
        if self._name == ZERO or episodes.done:
            return np.zeros((task.count, total_size(task.layout.action)), np.float32)
        if task.scores is not self._episode:
            self._begin(task)
            self._episode = task.scores
        present = task.present
        if self._name == ORACLE:
            sent = np.clip(self._schedules[:, task.time], present.due, present.backlog)
        else:
            sent = self._rule(present, self._seed)
        actions = [2 * sent / np.maximum(present.backlog, 1) - 1]
        if task.options.control == "all":
            phases = self._solved(task, sent) if self._solver else present.send(sent).phases
            actions.append(wrap(phases) / np.pi)
        return np.concatenate(actions, -1).astype(np.float32)

    def _begin(self, task: Queue) -> None:
        if self._name == ORACLE:
            self._schedules = oracle.schedules(task)[0]
        else:
            self._rule = tuned_rule(self._name, task.system.num_devices, **self._settings)

    def _solved(self, task: Queue, sent: Real) -> Real:
        """Each slot as the paper's problem, for the users that send in it."""
        links, options = task.world.truth.links, task.options
        mount = task.system.mounts["phases"]
        phases = np.zeros((task.count, len(mount.blocks) * task.system.num_elements))
        for b in np.flatnonzero(sent.any(-1)):
            senders = sent[b] > 0
            changes: Any = {"num_devices": int(senders.sum()), "deadline_s": options.slot_s}
            changes["device_positions"] = ()
            if isinstance(mount.surface, Star):
                behind = tuple(np.flatnonzero(mount.surface.behind(len(senders))[senders]).tolist())
                surface = dataclasses.replace(mount.surface, devices_behind=behind)
                changes |= {"surface": surface, "devices_behind": None}
            system = dataclasses.replace(task.system, **changes)
            own = Links(links.direct[b, senders], links.device_ris[b, senders], links.ris_ap[b])
            data = np.clip(sent[b, senders] * options.packet_nats / PARTS, *DATA_LIMITS)
            instance, given = UplinkInstance(own, data), self._solver_options
            design = solve(system, instance, self._solver, seed=self._seed, **given).design
            phases[b] = np.concatenate(list(mount.values(design.phases).values()))
        return phases


def _inner_solver(task: Queue, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The solver's name, or nothing, and its checked options."""
    solver = coerce("inner_solver", options.get("inner_solver"), str | None)
    given = dict(coerce("inner_options", options.get("inner_options", {}), Mapping))
    if solver is None:
        if given:
            raise ValueError("inner_options needs an inner_solver.")
        return "", {}
    if solver == "no-ris":
        raise ValueError("inner_solver cannot be no-ris: no action takes the surface away.")
    if task.options.control != "all":
        raise ValueError("inner_solver chooses the phases, so it needs control='all'.")
    return solver, check_options(task.system, solver, given)
