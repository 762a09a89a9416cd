"""`task="pilots"`: measure an unknown channel through the surface, then set it for data."""

from ris_gym.tasks.pilots.options import PilotsOptions
from ris_gym.tasks.pilots.sounding import Received, Sounding
from ris_gym.tasks.pilots.task import Pilots

__all__ = ["Pilots", "PilotsOptions", "Received", "Sounding"]
