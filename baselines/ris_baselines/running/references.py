"""What a task brings to a comparison: its oracle, its bound, its baselines and its default rows.

A task with baselines of its own subclasses `TaskBaselines`, and registers the subclass with
`register_parts(TheTask, baselines=...)`.
"""

import dataclasses
import functools
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ris_baselines import gradient_rule
from ris_baselines.policy import BaselinePolicy, informed_options
from ris_baselines.registry import solver_names
from ris_baselines.running.cases import COUNTS, Draws, draw_cases
from ris_baselines.running.playing import MakePolicy, play_draws
from ris_baselines.running.runs import ORACLE_DESIGNS, Run, answered, runs_of
from ris_baselines.solution import Status
from ris_baselines.solving import lower_bound, solve
from ris_gym import Powers, System, tree
from ris_gym.arrays import Real
from ris_gym.parts import find_part, register_parts
from ris_gym.tasks.designing import DesignTask
from ris_gym.tasks.options import Options, task_class
from ris_gym.tasks.track import Track

ORACLE, RULE = "oracle", gradient_rule.NAME

TRACKING_BUDGET = 5
TRACKING_PERIOD = 8
MARGINS_DB = (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 8.0)

Rows = dict[str, dict[str, Any]]
"""By the name of its row, a method as `compare` takes it: {"method": word, option: value}."""


@dataclass(frozen=True)
class TaskBaselines:
    """Those of a task in which one design answers each channel.

    Attributes:
        oracle_batch: How many cases the oracle is handed at once.
    """

    system: System
    options: Options

    oracle_batch: ClassVar[int] = 16

    @property
    def unit(self) -> str:
        """That of the scores."""
        return self.system.unit

    def solvers(self) -> list[str]:
        """The words for methods that are handed the estimate, and return a design."""
        return solver_names(self.system) if self.options.reveals_channel else []

    def policies(self) -> dict[str, dict[str, Any]]:
        """The words for baselines that play episodes, each with the options it acts through."""
        options = self.options
        if not (options.reveals_channel and issubclass(task_class(options.task), DesignTask)):
            return {}
        task = options.task if options.ages or options.incremental else "refine"
        return {RULE: {"task": task, "observation": "gradient", "action": "continuous"}}

    def interface(self, word: str, options: dict[str, Any]) -> dict[str, Any]:
        """The options that one of `policies` acts through, given its own."""
        return self.policies()[word]

    def policy(self, word: str, options: dict[str, Any]) -> MakePolicy:
        """One of `policies`, or a solver as a policy. A wrong option is refused by the binding."""
        if word == RULE:
            gradient_rule.check_options(options)
        return functools.partial(BaselinePolicy, solver=word, **options)

    def oracle(self, cases: Draws) -> list[Run]:
        """The reference of all gaps: here, the mean over the true channels, each solved alone."""
        steps = [
            [solve(self.system, truth[case], seed=seed) for case, seed in enumerate(cases.seeds)]
            for truth, _ in cases.instances()
        ]

        def each(name: str) -> Any:
            return np.array([[getattr(solution, name) for solution in step] for step in steps])

        # A trajectory has the status of its least certain step.
        rank = np.vectorize(list(Status).index)(each("status"))
        runs = runs_of(
            np.array(list(Status))[rank.max(0)],
            each("score_db").mean(0),
            self.system.cost_to_db(each("cost")).mean(0),
            (each("status") != Status.INFEASIBLE).all(0),
            each("cpu_seconds").sum(0),
            self.system.merit_from_db(each("score_db")).mean(0),
        )
        designs = [
            tree.stack([found.design for found in case]) for case in zip(*steps, strict=True)
        ]
        return answered(runs, ORACLE_DESIGNS, tree.stack(designs))

    def oracle_interface(self) -> dict[str, Any] | None:
        """If the oracle is the `policy` of that name, the options that it acts through.

        A suite then stores its actions, rather than designs.
        """
        return None

    def oracle_kind(self, statuses: Any) -> str:
        """What stands beside the oracle's figures."""
        kind = "optimal" if (statuses == Status.OPTIMAL).all() else "best known"
        exact = self.options.reveals_channel and not self.uncertain
        return kind if exact else f"{kind}, on the truth"

    def check_bound(self) -> None:
        """Raise `ValueError` unless `bound_db` has an answer."""
        if self.options.ages:
            raise ValueError(f"A bound needs a fixed instance, unlike task={self.options.task!r}.")
        if find_part("bound", self.system) is None:
            raise ValueError(f"No lower bound is known for {type(self.system).__name__}.")

    def bound_db(self, cases: Draws) -> Real:
        """A proven lower bound on each case's cost."""
        truth, _ = next(cases.instances())
        bounds = [lower_bound(self.system, truth[case]) for case in range(len(cases))]
        return self.system.cost_to_db(np.array(bounds))

    def random_db(self, cases: Draws) -> Real:
        """The score of a method that knows nothing: the least that a failed run is charged."""
        chunks = cases.through(control="all").chunks()
        return np.concatenate([chunk.reset(chunk.make_env())[1]["score_db"] for chunk in chunks])

    def knowledge(self) -> list[str]:
        """Sentences for a report, on what the methods know and on what its figures are."""
        seen = "Every method but the oracle sees only the estimate, and is evaluated on the truth."
        return [seen] * self.uncertain

    def rows(self, played: list[Options]) -> Rows:
        """The reference baselines of every report. The user's policies act through `played`."""
        found, solvers = self._solver_rows(), self.solvers()
        if self.options.csi_error_db is not None and "error-aware" in solvers:
            found["error-aware"] = {"method": "error-aware"}
        found |= {word: {"method": word} for word in self.policies()}
        # An agent that has more steps, or the inner method's help, meets the rule on equal terms.
        for own in played if RULE in found else ():
            usual = self._draws().through(**self.policies()[RULE]).options
            terms = {k: v for k in ("control", "horizon") if (v := vars(own)[k]) != vars(usual)[k]}
            if terms and own.task == usual.task:
                shown = ", ".join(f"{name}={value}" for name, value in terms.items())
                found[f"{RULE} ({shown})"] = {"method": RULE, **terms}
        if "random-phases" in solvers:
            found["random-phases"] = {"method": "random-phases"}
        powered = any(isinstance(block, Powers) for block in self.system.blocks.values())
        return found | (self._margin_row() if RULE in found and self.uncertain and powered else {})

    def solver_options(self, solver: str, options: dict[str, Any]) -> dict[str, Any]:
        """What `solve` is given: checked, and with the level of error if the solver can use it."""
        own = {k: v for k, v in options.items() if k != "every" or not self.options.ages}
        return informed_options(self.system, self.options, solver, own)

    @property
    def uncertain(self) -> bool:
        return self.options.csi_error_db is not None or self.options.csi_delay > 0

    def _solver_rows(self) -> Rows:
        trusting = self.uncertain and self.solvers()
        return {"oracle on the estimate": {"method": ORACLE}} if trusting else {}

    def _draws(self) -> Draws:
        return Draws(self.system, self.options, np.zeros(0, np.int64), None)

    def _margin_row(self) -> Rows:
        """The rule with the power margin that scores best on validation cases.

        Powers that are exact for an estimate miss most deadlines, so any caution beats the rest.
        """
        name, options = f"{RULE} with margin", self.options
        terms = {} if options.control == "all" else {"control": "all"}
        if options.source is not None:
            options = dataclasses.replace(options, split="validation")
        try:
            cases = draw_cases(self.system, options, "validation")[: COUNTS["validation"]]
        except ValueError as error:
            warnings.warn(f"{name} is left out: it has no validation cases. {error}", stacklevel=4)
            return {}
        cases = cases.through(**self.policies()[RULE] | terms)

        def mean_score(margin_db: float) -> float:
            return play_draws(cases, self.policy(RULE, {"margin_db": margin_db})).score_db.mean()

        return {name: {"method": RULE, "margin_db": min(MARGINS_DB, key=mean_score), **terms}}


class TrackBaselines(TaskBaselines):
    oracle_batch = 4

    def knowledge(self) -> list[str]:
        return [
            *super().knowledge(),
            "Figures are means over the steps. Gaps include the switching cost, which the oracle "
            "does not pay.",
        ]

    def _solver_rows(self) -> Rows:
        budget = {"starts": 1, "max_iterations": TRACKING_BUDGET}
        return {
            "solve every step": {"method": ORACLE},
            "fixed budget": {"method": "quasi-newton", **budget},
            f"solve every {TRACKING_PERIOD} steps": {"method": ORACLE, "every": TRACKING_PERIOD},
            "never adapt": {"method": ORACLE, "every": None},
        }


register_parts(Track, baselines=TrackBaselines)


def baselines_of(cases: Draws) -> TaskBaselines:
    own = find_part("baselines", task_class(cases.options.task), cases.system)
    return (own or TaskBaselines)(cases.system, cases.options)
