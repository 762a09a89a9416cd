"""Rewards measured against an oracle, so that easy and hard instances count alike."""

import warnings
from typing import Any, Literal

import gymnasium as gym
import numpy as np

from ris_baselines.binding import bind
from ris_baselines.registry import find_solver, is_ours, option_names
from ris_baselines.solving import check_options, solve
from ris_gym import Instance
from ris_gym.arrays import Mask, Real, from_db
from ris_gym.checks import check_names, coerce
from ris_gym.parts import find_part
from ris_gym.tasks.episodes import Episodes
from ris_gym.threads import ONE_THREAD, Threads, checked_threads

_COMPILED = ("oracle", "quasi-newton", "bnb", "random-phases", "no-ris")

_PIECE = 16
"""The most instances that a thread takes at a time."""


class OracleReward(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Pay a score relative to a solver that knows the true channel, and add `gap_db` to `info`.

    In `refine` and `queue` the first step pays the score and later ones its change, so the return
    is the final score. Otherwise each step pays its score, after any switching cost.
    In `pilots` the rewards and gaps are zero until the last step.

    Args:
        env: A single environment.
        oracle: Any name that `solve` takes. It solves at reset, and at each step of `track`.
            `queue` has only its own "oracle", which solves each episode once.
        scale: The score is minus the gap in dB, or the "ratio" of the oracle's cost to the agent's.
        **options: The solver's options.
    """

    def __init__(
        self, env: gym.Env, oracle: str = "oracle", scale: str = "db", **options: Any
    ) -> None:
        if not isinstance(env, gym.Env):
            raise ValueError(
                f"env must be a single environment, got a {type(env).__name__}. Wrap one from "
                "gym.make_vec in VectorOracleReward."
            )
        gym.utils.RecordConstructorArgs.__init__(self, oracle=oracle, scale=scale, **options)
        gym.Wrapper.__init__(self, env)
        self._referee = _Referee(bind(env).batches[0], oracle, scale, options)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"gap_db": self._referee.begin(info).item()}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._referee.solve()
        observation, _, terminated, truncated, info = self.env.step(action)
        reward, gap = self._referee.pay(info)
        return observation, reward.item(), terminated, truncated, info | {"gap_db": gap.item()}


class VectorOracleReward(gym.vector.VectorWrapper):
    """`OracleReward` for an environment from `gym.make_vec`, in either autoreset mode.

    Args:
        threads: How many share the solves. By default it is the environment's, or one for a solver
            that cannot use more. Results do not depend on it.
    """

    def __init__(
        self,
        env: gym.vector.VectorEnv,
        oracle: str = "oracle",
        scale: str = "db",
        *,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        batches = bind(env).batches
        if not isinstance(env, gym.vector.VectorEnv) or len(batches) > 1:
            raise ValueError("env must be natively batched. Wrap single ones in OracleReward.")
        super().__init__(env)
        self._episodes = batches[0]
        self._referee = _Referee(self._episodes, oracle, scale, options, threads)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return observations, _with_gaps(info, self._referee.begin(info))

    def step(self, actions: Any) -> tuple[Any, Real, Mask, Mask, dict[str, Any]]:
        restarting = self._episodes.done
        if not restarting:
            self._referee.solve()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_info" in info:
            rewards, gaps = self._referee.pay(info["final_info"])
            info["final_info"] = _with_gaps(info["final_info"], gaps)
            gaps = self._referee.begin(info)
        elif restarting:
            gaps = self._referee.begin(info)
        else:
            rewards, gaps = self._referee.pay(info)
        return observations, rewards, terminated, truncated, _with_gaps(info, gaps)


def _with_gaps(info: dict[str, Any], gaps: Real) -> dict[str, Any]:
    return info | {"gap_db": gaps, "_gap_db": np.ones(len(gaps), dtype=bool)}


class _Referee:
    """Keeps the oracle's scores for a batch of episodes, and turns an `info` into rewards."""

    _oracle_db: Real

    def __init__(
        self,
        episodes: Episodes,
        oracle: str,
        scale: str,
        options: dict[str, Any],
        threads: int | None = None,
    ) -> None:
        self._episodes, self._oracle = episodes, oracle
        self._scale = coerce("scale", scale, Literal["db", "ratio"])
        self._of_episodes = find_part("oracle", episodes.task, episodes.task.system)
        if self._of_episodes:
            check_names(f"oracle for task={episodes.task.options.task!r}:", [oracle], ["oracle"])
            check_names("oracle option", options, ())
        system = episodes.task.system
        if threads is not None and "threads" in option_names(find_solver(system, oracle)):
            options, threads = options | {"threads": threads}, 1  # A user's solver has its own.
        self._options = check_options(system, oracle, options)
        self._threads = episodes.threads if self._is_compiled() else ONE_THREAD
        if threads is not None:
            self._threads = Threads(checked_threads(threads, episodes.count))
            if self._threads.count > 1 and not self._is_compiled():
                raise ValueError(
                    f"threads={threads} needs one of the compiled solvers {', '.join(_COMPILED)}, "
                    f"on a system and task that have it. Here {oracle!r} is not."
                )
        self._check_reward()
        self._solved: object = None
        self._paid, self._unscored = np.zeros(episodes.count), 0

    def solve(self) -> None:
        """Solve the instances that the next actions are evaluated on, unless that is done."""
        task = self._episodes.started()
        if self._of_episodes:
            if task.scores is not self._solved:
                self._oracle_db, self._solved = self._of_episodes(task), task.scores
        elif (truth := task.world.truth) is not self._solved:
            count = self._episodes.count
            size = min(count // _PIECE + 1, _PIECE)
            pieces = [np.s_[first : first + size] for first in range(0, count, size)]
            scores = self._threads.each(lambda piece: self._scores(truth[piece]), pieces)
            self._oracle_db, self._solved = np.concatenate(scores), truth

    def begin(self, info: dict[str, Any]) -> Real:
        """Start an episode's account, and return the gaps of its starting designs."""
        self._check_reward()
        self.solve()
        self._paid, self._unscored = np.zeros(self._episodes.count), self._episodes.task.first_score
        return 0 * self._paid if self._unscored else info["score_db"] - self._oracle_db

    def pay(self, info: dict[str, Any]) -> tuple[Real, Real]:
        """The rewards and gaps of a step. Before it has a score they are zero, and tell nothing."""
        self._unscored = max(self._unscored - 1, 0)
        if self._unscored:
            return 0 * self._paid, 0 * self._paid
        gaps = info["score_db"] - self._oracle_db
        scores = -(gaps + info.get("switching_db", 0.0))
        if self._scale == "ratio":
            scores = from_db(scores)
        if not self._episodes.task.options.incremental:
            return scores, gaps
        rewards, self._paid = scores - self._paid, scores
        return rewards, gaps

    def _check_reward(self) -> None:
        options = self._episodes.task.options
        if options.own_reward:
            raise ValueError(f"An oracle's rewards would replace reward={options.reward!r}.")
        if options.reward != "db":
            message = f"reward={options.reward!r} has no effect under an oracle. Set its scale."
            warnings.warn(message, stacklevel=1)

    def _is_compiled(self) -> bool:
        """Whether the solver releases the GIL, and keeps no state that threads would share."""
        system = self._episodes.task.system
        ours = self._oracle in _COMPILED and is_ours(find_solver(system, self._oracle))
        return ours and not self._of_episodes and find_part("objective", system) is not None

    def _scores(self, instances: Instance) -> Real:
        system = self._episodes.task.system
        at_once = (
            self._oracle == "oracle" and not self._options and find_part("oracle_scores", system)
        )
        if at_once and (scores := at_once(system, instances)) is not None:
            return scores
        slots = range(len(instances.direct))
        return np.array(
            [solve(system, instances[i], self._oracle, **self._options).score_db for i in slots]
        )
