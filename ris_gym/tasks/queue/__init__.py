"""`task="queue"`: packets keep arriving on the mmWave uplink, and each has a deadline."""

from ris_gym.tasks.queue.options import QueueOptions
from ris_gym.tasks.queue.task import Queue

__all__ = ["Queue", "QueueOptions"]
