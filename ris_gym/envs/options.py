"""The path by which 0.1.0 names the class of `env.unwrapped.options`."""

from ris_gym.tasks.options import Options

__all__ = ["Options"]
