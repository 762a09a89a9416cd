"""The training loop: train for a stretch, validate, keep the best, and write a checkpoint."""

import contextlib
import dataclasses
import functools
import math
import os
import platform
import re
import sys
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from ris_agents import inputs, lineage, storage
from ris_agents.agent import Agent
from ris_agents.learners import LEARNERS, Learner
from ris_agents.learners.base import Plan
from ris_agents.plan import make_plan
from ris_agents.run_folder import Checkpoint, Row, RunFolder
from ris_agents.variety import resized, varied
from ris_baselines.running import marks
from ris_baselines.running.cases import Draws, draw_cases
from ris_baselines.running.clock import Stopwatch
from ris_baselines.running.evaluation import load_cases, plan_cases, play
from ris_baselines.running.playing import play_draws
from ris_baselines.running.threads import one_thread
from ris_gym import System
from ris_gym.storage import locked
from ris_gym.systems.merit import share_of

VALIDATIONS = 20

_SAME_GAP_DB = 0.01
_LIBRARIES = ("ris-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")


def train(
    env_id: str,
    *,
    algorithm: str = "ppo",
    policy: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    hyperparameters: dict[str, Any] | None = None,
    validation_episodes: int | None = None,
    progress: bool = False,
    start: Agent | str | os.PathLike[str] | None = None,
    variety: float | None = None,
    **settings: Any,
) -> Agent:
    """Train an agent, and return the one that did best on the validation instances.

    Args:
        env_id: A full or short id.
        algorithm: "ppo", "sac", "td3", "a2c", "es", or "backprop", which uses the model's gradient.
            For `task="pilots"` also "unfolded", "graph" or "recurrent", each with its own network.
        policy: "shared", or "mlp" for the stock one, which is the default on raw channels.
        steps: Environment steps, rounded up to whole updates. The default is the id's recipe.
        seed: The seed of everything random.
        out: A folder for the agent, the logs and the checkpoint. The same call resumes there.
            One that holds another run, or in which one is running, is refused.
        hyperparameters: Changes to the recipe.
        validation_episodes: By default 64, or all the validation samples of a channel file.
        progress: Whether a terminal shows a progress bar.
        start: An agent to fine-tune, its folder, "pretrained" or "pretrained:VERSION". Its policy,
            its reward and the options that say how it acts become the defaults, and the recipe's
            learning rate falls to 0.3 of itself.
        variety: The share of the episodes to play on a wide family of synthetic channels, in
            place of the system's own, so that the agent carries over to others.
        **settings: System parameters and environment options.
    """
    if isinstance(start, str) and (word := re.fullmatch(r"pretrained(?::(\d+))?", start)):
        start = storage.pretrained(env_id, int(word[1]) if word[1] else None)
    start = storage.load(start) if isinstance(start, str | os.PathLike) else start
    if not isinstance(start, Agent | None):
        raise ValueError(
            f"start must be an Agent or its folder, got a {type(start).__name__}. "
            "Agent.from_model makes one of a Stable-Baselines3 model."
        )
    choices = (
        env_id,
        settings,
        algorithm,
        policy,
        steps,
        seed,
        hyperparameters or {},
        variety,
        start,
    )
    plan, plain = make_plan(*choices), make_plan(*choices, inherit=False)
    count = len(plan_cases(plan.env_id, _validating(plan), "validation", validation_episodes))
    if out is not None and plain != plan:
        # In release 0.1.0 no id inherited a recipe. A run that began there goes on as it began.
        with contextlib.suppress(ValueError):
            plan = plain if RunFolder(Path(out).expanduser(), plain, count).resume() else plan
    folder = None if out is None else RunFolder(Path(out).expanduser(), plan, count)
    with one_thread(), contextlib.ExitStack() as held:
        torch.manual_seed(_derived_seed(plan, 0))
        learner, checkpoint = LEARNERS[plan.algorithm](plan), None
        if folder:
            held.enter_context(locked(folder.path, "training"))
            checkpoint = folder.resume()
        run = _Run(learner, start, folder, validation_episodes, progress)
        if checkpoint is not None:
            run.restore(checkpoint)
        return run.finish()


class _Run:
    def __init__(
        self,
        learner: Learner,
        start: Agent | None,
        folder: RunFolder | None,
        episodes: int | None,
        progress: bool,
    ) -> None:
        self._learner, self._plan, self._folder = learner, learner.plan, folder
        self._progress, self._stopwatch, self._earlier_seconds = progress, Stopwatch(), 0.0
        self._settings, self._files = _validating(self._plan), inputs.file_digests(self._plan)
        self._cases = load_cases(
            self._plan.env_id, self._settings, "validation", episodes, progress=progress
        )
        env = self._cases[:1].make_env()
        self._layout, self._start = env.layout, start
        if start is not None:
            _start_from(start, learner, env)
        self._varied = self._varied_cases()
        self._log: list[Row] = []
        self._best: Agent | None = None
        self._oracle_db = float(self._cases.oracle_db.mean())
        versions = {name: metadata.version(name) for name in _LIBRARIES}
        self._versions = [versions | {"python": platform.python_version()}]

    def restore(self, checkpoint: Checkpoint) -> None:
        assert self._folder is not None
        self._log = checkpoint.log
        self._learner.restore(checkpoint.state, int(self._log[-1]["steps"]) if self._log else 0)
        if self._log:
            self._earlier_seconds = self._log[-1]["cpu_seconds"]
            best = dataclasses.replace(self._folder.best_agent(), settings=self._plan.settings)
            earlier = checkpoint.versions or [best.training["versions"]]
            self._versions = [v for v in earlier if v != self._versions[0]] + self._versions
            if checkpoint.oracle_db is None:
                self._check_by_replay(best)
            elif shift := checkpoint.oracle_db - self._oracle_db:  # Another oracle.
                for row in (*self._log, best.training["validation"]):
                    row["gap_db"] += shift
            self._best = best
            best.save(self._folder.path)
            self._store()
            if self._progress:
                print(f"Resuming from step {self._learner.steps:,}.", file=sys.stderr)

    def finish(self) -> Agent:
        learner, total = self._learner, self._plan.steps
        stretch = learner.stride * math.ceil(total / learner.stride / VALIDATIONS)
        if not self._log:
            # The checkpoint comes first, so that a kill never leaves an agent of no known run.
            self._store()
            self._validate()
        hidden = None if self._progress else True
        with tqdm(
            desc="training", total=total, initial=learner.steps, unit_scale=True, disable=hidden
        ) as bar:

            def report() -> None:
                bar.update(min(learner.steps, total) - bar.n)

            while learner.steps < total:
                seed = _derived_seed(self._plan, 1 + learner.steps)
                learner.advance(min(learner.steps + stretch, total), seed, report)
                self._validate()
                bar.set_postfix_str(f"validation {standing(self._log[-1], self._cases.system)}")
        assert self._best is not None
        record = self._best.training | {"cpu_seconds": self._log[-1]["cpu_seconds"]}
        best = dataclasses.replace(self._best, training=record)
        if self._folder:
            best.save(self._folder.path)
            self._folder.write_logs(self._log)
            self._folder.plot(self._log, best.label, self._cases)
        return best

    def _varied_cases(self) -> list[Draws]:
        """Twice as many as the system's own, shared among the sizes that are trained on."""
        if not self._plan.variety:
            return []
        own = self._cases
        systems = [own.system, *(resized(own.system) if self._learner.resizes else [])]
        count = math.ceil(2 * len(own) / len(systems))
        return [
            draw_cases(varied(system), own.options, "validation", count, seed)
            for seed, system in enumerate(systems, 1)
        ]

    def _rank(self, row: Row) -> float:
        """The mean score over the channels of the training, but for a constant."""
        share = self._plan.variety or 0
        if share and not self._is_late(row["steps"]):
            return math.inf
        return (1 - share) * row["gap_db"] + share * row.get("varied_score_db", 0)

    def _is_late(self, steps: float) -> bool:
        """Scores on the family are noisy, and would often pick an agent that has hardly met it."""
        return steps >= 0.8 * self._plan.steps

    def _check_by_replay(self, best: Agent) -> None:
        """Version 1 does not say what it was validated on, but its agent's gap there tells."""
        assert self._folder is not None
        old = best.training["validation"]["gap_db"]
        new = float(play(self._cases, self._settings, best.bind).gap_db.mean())
        if abs(new - old) > _SAME_GAP_DB:
            if self._folder.predates_a_file():
                raise self._folder.refusal("its channel_file had other content")
            warnings.warn(
                f"The best agent in {self._folder.path} had a validation gap of {old:.2f} dB, and "
                f"now has {new:.2f}: the cases or the oracle differ. Earlier rows are not updated.",
                stacklevel=4,
            )
            best.training["validation"] |= {"gap_db": new, "source": self._cases.source}

    def _validate(self) -> None:
        if inputs.file_digests(self._plan) != self._files:
            source = self._cases.options.source
            raise ValueError(f"{source} changed during the run. Restore it, and run this again.")
        agent = self._snapshot()
        outcomes = play(self._cases, self._settings, agent.bind)
        row = {
            "steps": self._learner.steps,
            "gap_db": float(outcomes.gap_db.mean()),
            "feasible": float(outcomes.feasible.mean()),
            "cpu_seconds": round(self._earlier_seconds + self._stopwatch.seconds, 1),
        }
        if self._cases.system.merit is not None:
            row["merit"] = float(outcomes.merit.mean())
            if math.isfinite(share := share_of(outcomes.merit, self._cases.oracle_merit)):
                row["merit_share"] = share
        if self._varied and (not self._log or self._is_late(row["steps"])):
            scores = [play_draws(draws, agent.bind).score_db for draws in self._varied]
            row["varied_score_db"] = float(np.mean(scores))
        self._log.append(row)
        if self._best is None or self._rank(row) < self._rank(self._best.training["validation"]):
            record = agent.training | {"validation": row | {"source": self._cases.source}}
            self._best = dataclasses.replace(agent, training=record)
            if self._folder:
                self._best.save(self._folder.path)
        self._store()
        if self._folder:
            self._folder.write_logs(self._log)

    def _store(self) -> None:
        if self._folder:
            state = self._learner.state()
            self._folder.store(Checkpoint(state, self._log, self._oracle_db, self._versions))

    @functools.cached_property
    def _met(self) -> dict[str, Any]:
        """What it and its start were trained on, so that a test knows the samples in any file."""
        own = marks.training_marks(vars(self._cases.options) | {"split": "train"}, validates=True)
        return lineage.inherited(self._start, own)

    def _snapshot(self) -> Agent:
        plan, weights = self._plan, self._learner.network().state_dict(prefix="network.")
        record = {k: v for k, v in vars(plan).items() if k not in ("env_id", "settings")}
        *earlier, record["versions"] = self._versions
        record |= self._met
        return Agent(
            plan.env_id,
            plan.settings,
            record | ({"earlier_versions": earlier} if earlier else {}),
            self._learner.architecture,
            self._layout,
            {name: tensor.clone() for name, tensor in weights.items()},
        )


def _start_from(start: Agent, learner: Learner, env: Any) -> None:
    """Hand over its weights, if with them the learner acts as it does."""
    start.bind(env)
    theirs, ours = vars(start.architecture), vars(learner.architecture)
    for name in ours:
        if theirs[name] != ours[name] and (name != "activation" or ours["policy"] == "mlp"):
            raise ValueError(
                f"start has {name}={theirs[name]!r}, and this run's policy {ours[name]!r}. "
                f"It was trained with algorithm={start.training['algorithm']!r}."
            )
    try:
        learner.start_from(start.weights)
    except RuntimeError as error:
        raise ValueError(
            "start can play here, but its network has other sizes than this run would train. Keep "
            "the pilot_slots, the kind of channels and the hyperparameters of its own training, "
            f"{start.training.get('hyperparameters')}, or train without a start."
        ) from error


def standing(row: Row, system: System) -> str:
    """A validation in a few words, such as "gap 0.12 dB"."""
    gap = f"gap {row['gap_db']:.2f} dB"
    if system.merit is None or "merit" not in row:
        return gap
    share = f" ({row['merit_share']:.1%} of the oracle's)" if "merit_share" in row else ""
    return f"{system.merit.name} {row['merit']:.3f} {system.merit.unit}{share}, {gap}"


def _validating(plan: Plan) -> dict[str, Any]:
    return {name: value for name, value in plan.settings.items() if name != "split"}


def _derived_seed(plan: Plan, stage: int) -> int:
    """Each stretch has its own seed, so a resumed run draws what an unbroken one would."""
    return int(np.random.SeedSequence((plan.seed, stage)).generate_state(1)[0])
