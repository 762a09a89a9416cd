"""The training algorithms, behind one interface."""

from ris_agents.learners.backprop import Backprop
from ris_agents.learners.base import Learner
from ris_agents.learners.evolution import EvolutionStrategies
from ris_agents.learners.pilots import ThroughPilots, UnfoldedLearner
from ris_agents.learners.stable_baselines import A2C, PPO, SAC, TD3

LEARNERS: dict[str, type[Learner]] = {
    "ppo": PPO,
    "sac": SAC,
    "td3": TD3,
    "a2c": A2C,
    "es": EvolutionStrategies,
    "backprop": Backprop,
    "unfolded": UnfoldedLearner,
    "graph": ThroughPilots,
    "recurrent": ThroughPilots,
}
