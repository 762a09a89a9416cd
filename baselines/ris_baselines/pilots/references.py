"""What the pilots task brings to a comparison."""

import functools
from typing import Any

from ris_baselines.pilots.policies import baselines
from ris_baselines.policy import BaselinePolicy
from ris_baselines.running.cases import Draws
from ris_baselines.running.playing import play_draws
from ris_baselines.running.references import Rows, TaskBaselines
from ris_gym.arrays import Real
from ris_gym.tasks.options import Options
from ris_gym.tasks.pilots import Sounding


class PilotsBaselines(TaskBaselines):
    """The oracle and the bound know the channel. Every other row is a policy."""

    options: Any

    def policies(self) -> dict[str, dict[str, Any]]:
        return {word: {} for word in baselines(Sounding(self.system, self.options))}

    def random_db(self, cases: Draws) -> Real:
        return play_draws(cases, functools.partial(BaselinePolicy, solver="random-phases")).score_db

    def knowledge(self) -> list[str]:
        options = self.options
        sentences = [
            f"The oracle knows the channel. The others hear {options.pilot_slots} slots of pilots "
            f"at {options.pilot_power_dbm:g} dBm, and know the prior."
        ]
        if options.control == "phases":
            sentences += ["All but the surface is then solved for the exact combined channel."]
        if options.coherence_symbols is not None:
            sentences += [
                "All but the oracle are charged for the symbols that those slots take, even "
                "random-phases and statistical, whose phases need none."
            ]
        return sentences

    def rows(self, played: list[Options]) -> Rows:
        return {word: {"method": word} for word in self.policies()}
