"""Running a task: seeds, the end of an episode, a user's reward, and changes of settings."""

from collections.abc import Callable, Sequence
from typing import Any

from gymnasium.error import ResetNeeded

from ris_gym.arrays import Real
from ris_gym.checks import check_array, check_names, coerce
from ris_gym.naming import resolve
from ris_gym.systems.base import System
from ris_gym.tasks.base import Info, Task
from ris_gym.tasks.options import Options, task_class
from ris_gym.tasks.streams import Streams
from ris_gym.threads import ONE_THREAD, Threads

Reward = Callable[[Info, Info], Any]
"""A user's reward: from a batch's info before and after a step, a number for each slot."""


class Episodes:
    """A batch of episodes. The single and the vector environment only repackage its results.

    Args:
        limit: A number of steps after which an episode is cut short.
        threads: Those that share each step.

    Attributes:
        task: That of the episode under way.
        upcoming: That of the next one, which differs after `change`.
        observation: The last one returned.
    """

    observation: Real

    def __init__(
        self,
        system: System,
        options: Options,
        count: int,
        limit: int | None = None,
        threads: Threads = ONE_THREAD,
    ) -> None:
        self.count, self._limit, self.threads = count, limit, threads
        self.task = self.upcoming = self._new_task(system, options)
        self._streams = Streams(None, count, threads)

    @property
    def terminated(self) -> bool:
        return self.task.time == self.task.options.horizon and not self.task.truncates

    @property
    def truncated(self) -> bool:
        task = self.task
        return task.time == self._limit or (task.truncates and task.time == task.options.horizon)

    @property
    def done(self) -> bool:
        return self.task.time in (self.task.options.horizon, self._limit)

    def change(self, system: System, options: Options) -> None:
        """Play under other settings from the next reset on."""
        old, new = self.task, self._new_task(system, options)
        if (new.layout, new.action_space()) != (old.layout, old.action_space()):
            raise ValueError("That would change the spaces. Make a new environment for it.")
        self.upcoming = new
        if old.time < 0:
            self.task = new

    def reset(
        self, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Real, Info]:
        options = {} if options is None else coerce("options", options, dict)
        check_names("reset option", options, ("instance", "sample"))
        task, instance, samples = self.upcoming, options.get("instance"), options.get("sample")
        if instance is not None:
            instance = task.world.check(instance)
        if samples is not None:
            samples = task.world.check_samples(samples)
        if seed is not None:
            self._streams = Streams(seed, self.count, self.threads)
        self.task = task
        task.reset(self._streams, instance, samples)
        self.observation = task.observe()
        return self.observation, task.info

    def step(self, actions: Any, batch_shape: tuple[int, ...]) -> tuple[Real, Real, Info]:
        """Take actions of the given leading shape, and return observations, rewards and info."""
        task = self.task
        if task.time in (-1, task.options.horizon, self._limit):
            self.started()
            raise ResetNeeded("The episode is over. Call reset() before step().")
        before, rewards = task.info, task.step(task.check(actions, batch_shape))
        self.observation = task.observe()
        if task.options.own_reward:
            paid = find_reward(task.options)(copied(before), copied(task.info))
            name = f"The result of reward={task.options.reward!r}"
            rewards = check_array(name, paid, (self.count,), float)
        return self.observation, rewards, task.info

    def started(self) -> Task:
        """The task, once it has an episode."""
        if self.task.time < 0:
            raise ResetNeeded("There is no episode yet. Call reset() first.")
        return self.task

    def _new_task(self, system: System, options: Options) -> Task:
        if options.own_reward:
            find_reward(options)
        task = task_class(options.task)(system, options, self.count)
        if self.threads.count > 1:
            task.use_threads(self.threads)
        return task


def find_reward(options: Options) -> Reward:
    function = resolve("reward", options.reward)
    if not callable(function):
        raise ValueError(f"reward must be a function, but {options.reward!r} is not.")
    return function


def copied(info: Info) -> Info:
    return {key: values.copy() for key, values in info.items()}
