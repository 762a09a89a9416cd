"""Solvers as policies, which act through the same `step` as an agent."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ris_baselines import gradient_rule
from ris_baselines.binding import bind
from ris_baselines.registry import find_solver, option_names, solver_names
from ris_baselines.solution import Solution
from ris_baselines.solving import check_options, solve
from ris_gym import Instance, System, tree
from ris_gym.checks import Count, Seed, check_names, coerce
from ris_gym.parts import find_part
from ris_gym.systems.records import Point
from ris_gym.tasks.designing import DesignTask
from ris_gym.tasks.episodes import Episodes
from ris_gym.tasks.options import Options
from ris_gym.tasks.refine import Nudges


class BaselinePolicy:
    """A solver, or the gradient rule, with the `predict` of a Stable-Baselines3 model.

    It solves the environment's estimate once an episode, and walks to that design. In `track` it
    solves again as the channel moves, starting from its present design.

    Args:
        env: The environment that it will be played on: single, vector or Stable-Baselines3's.
        solver: A name that `solve` takes, `"gradient-rule"`, or one of a task's own baselines.
        seed: The solver's seed.
        every: In `track`, the number of steps between solves. `None` never adapts.
        spread: In `refine`, whether to spread the walk evenly over the episode, as demonstrations
            need. Otherwise it arrives in a few steps, and the later actions are zero.
        **options: The solver's options, such as a budget of `max_iterations`.

    Attributes:
        solutions: The latest solution for each slot.
    """

    def __init__(
        self,
        env: Any,
        solver: str,
        *,
        seed: int = 0,
        every: int | None = 1,
        spread: bool = False,
        **options: Any,
    ) -> None:
        self._binding = bind(env)
        if self._binding.rescaled:
            raise ValueError(
                "env has a wrapper that changes actions, so a solver's would miss their target. "
                "Bind and play the environment inside that wrapper."
            )
        self._asked: tuple[list[Any], NDArray[Any]] | None = None
        seed, every = coerce("seed", seed, Seed), coerce("every", every, Count | None)
        self._players = [
            _player(episodes, solver, seed, every, options) for episodes in self._binding.batches
        ]
        if coerce("spread", spread, bool):
            for player, episodes in zip(self._players, self._binding.batches, strict=True):
                controls = getattr(episodes.task, "controls", None)
                if not (isinstance(player, _Walker) and isinstance(controls, Nudges)):
                    raise ValueError(
                        "spread is for a solver in task='refine', with continuous actions."
                    )
                player.spreads = True

    @property
    def solutions(self) -> list[Solution]:
        return [found for player in self._players for found in getattr(player, "solutions", [])]

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]:
        """The action for the bound environment's latest observation, and no state."""
        observation = np.asarray(observation)
        self._check_is_own(observation)
        batches = zip(self._players, self._binding.batches, strict=True)
        actions = np.concatenate([player.act(episodes) for player, episodes in batches])
        return actions if observation.ndim > 1 else actions[0], None

    def _check_is_own(self, observation: NDArray[Any]) -> None:
        if any(episodes.task.time < 0 for episodes in self._binding.batches):
            foreign = True
        elif self._binding.reshaped:
            # Wrapped observations cannot be compared. But ours change only when it is stepped.
            marks = [episodes.observation for episodes in self._binding.batches]
            last, self._asked = self._asked, (marks, observation.copy())
            still = last is not None and all(a is b for a, b in zip(marks, last[0], strict=True))
            foreign = last is not None and still and not np.array_equal(observation, last[1])
        else:
            foreign = not np.array_equal(observation.ravel(), self._binding.observations().ravel())
        if foreign:
            raise ValueError(
                "This is not the latest observation of the environment that the policy is bound "
                "to. Make a BaselinePolicy for each environment that you play."
            )


def informed_options(
    system: System, environment: Options, solver: str, options: dict[str, Any]
) -> dict[str, Any]:
    """A solver's checked options, with the level of estimation error if it can use that."""
    if environment.csi_error_db is not None:
        told = {"csi_error_db": environment.csi_error_db}
        options = (
            told if "csi_error_db" in option_names(find_solver(system, solver)) else {}
        ) | options
    return check_options(system, solver, options)


def _player(
    episodes: Episodes, solver: str, seed: int, every: int | None, options: dict[str, Any]
) -> Any:
    """Something with `act(episodes)`. A task may bring its own, as the part "player"."""
    task = episodes.task
    if own := find_part("player", task, task.system):
        if every != 1:
            raise ValueError(f"every={every} does not apply to task={task.options.task!r}.")
        return own(task, solver, seed, options)
    if not isinstance(task, DesignTask):
        raise ValueError(f"No solver can play task={task.options.task!r}.")
    if solver == "no-ris":
        raise ValueError("no-ris is not a policy: no action takes the surface away. Use solve().")
    names = [name for name in solver_names(task.system) if name != "no-ris"]
    check_names("policy", [solver], [*names, gradient_rule.NAME])
    if solver != gradient_rule.NAME:
        informed_options(task.system, task.options, solver, options)
        return _Walker(solver, seed, every, options)
    if task.controls.absolute:
        raise ValueError(
            f"gradient-rule takes many steps, so it cannot play task={task.options.task!r}."
        )
    gradient_rule.check_options(options)
    return gradient_rule.GradientRule(**gradient_rule.tuned_settings(task) | options)


class _Walker:
    """Solves for one batch of episodes, and steers each slot to its solution."""

    spreads = False
    _target: Point

    def __init__(self, solver: str, seed: int, every: int | None, options: dict[str, Any]) -> None:
        self._solver, self._seed, self._every, self._options = solver, seed, every, options
        self._solved: Instance | None = None
        self._episode: object = None
        self.solutions: list[Solution] = []

    def act(self, episodes: Episodes) -> NDArray[Any]:
        task = cast(DesignTask, episodes.task)
        new_episode = task.scores is not self._episode
        due = self._every is not None and task.time % self._every == 0
        if task.world.estimate is not self._solved and (new_episode or due) and not episodes.done:
            self._solve(task, warm=not new_episode)
            self._episode = task.scores
        target = self._target if self.solutions else task.point
        if self.spreads:
            return cast(Nudges, task.controls).gradually(task.point, target, task.time)
        return task.controls.toward(task.point, target, task.time)

    def _solve(self, task: DesignTask, warm: bool) -> None:
        system, estimate = task.system, task.world.estimate
        options = informed_options(system, task.options, self._solver, self._options)
        present = task.design if warm else None
        self.solutions = [
            solve(
                system,
                estimate[slot],
                self._solver,
                seed=self._seed,
                start=tree.take(present, slot),
                **options,
            )
            for slot in range(task.count)
        ]
        designs = tree.stack([solution.design for solution in self.solutions])
        self._target, self._solved = system.point(estimate, designs), estimate
