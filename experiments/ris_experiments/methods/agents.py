"""Agents as methods."""

import functools
from typing import Any

import gymnasium as gym

from ris_baselines.running import marks
from ris_baselines.running.cases import Draws, interface_of
from ris_baselines.running.playing import MakePolicy
from ris_experiments.methods.content import digest
from ris_experiments.methods.runner import Runner, kept_from
from ris_gym.arrays import Real
from ris_gym.tasks.options import Options, task_class


def is_agent(policy: Any) -> bool:
    return all(hasattr(policy, name) for name in ("bind", "env_id", "settings", "label"))


class AgentRunner(Runner):
    """It plays with the options that it was trained with."""

    def __init__(self, agent: Any) -> None:
        self.agent, self.label = agent, str(agent.label)
        self.recorded = not getattr(agent, "training", {}).get("met_unknown")
        spec = gym.registry.get(agent.env_id)
        preset = {} if spec is None else spec.kwargs.get("preset", {})
        settings = self._settings = preset | dict(agent.settings)
        # A task's own options may have to agree with its horizon.
        names = task_class(settings.get("task", Options.task)).options_class.names()
        own = {k: v for k, v in settings.items() if k in names and k not in Options.names()}
        self._trained = Options.parse(own | interface_of(settings))

    def describe(self) -> dict[str, Any]:
        weights = getattr(self.agent, "weights", {})
        return {"method": "agent", "options": {}, "weights": digest(sorted(weights.items()))}

    def content(self, cases: Draws) -> Any:
        return self.describe() if hasattr(self.agent, "weights") else self.agent, self.interface(
            cases
        )

    def identity(self, cases: Draws) -> dict[str, Any]:
        if checksum := getattr(self.agent, "weights_sha256", None):
            return {"method": "agent", "weights_sha256": checksum}
        return {"method": "agent", "code_and_weights": digest(self.content(cases))}

    @functools.cached_property
    def met(self) -> Real | None:
        if hasattr(self.agent, "met_samples"):
            return self.agent.met_samples()
        return marks.training_marks(self._settings, validates=True)

    def interface(self, cases: Draws) -> dict[str, Any]:
        return kept_from(self._trained)

    def make_policy(self, cases: Draws) -> MakePolicy:
        return self.agent.bind
