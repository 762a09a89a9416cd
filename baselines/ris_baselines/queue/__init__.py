"""The queued uplink's causal rules and planners, its clairvoyant oracle, and its bound."""

from ris_gym import register_parts
from ris_gym.tasks.queue import Queue

register_parts(
    Queue,
    baselines=f"{__name__}.references:QueueBaselines",
    player=f"{__name__}.playing:Player",
    oracle=f"{__name__}.oracle:oracle_db",
)
