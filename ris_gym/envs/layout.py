"""The path by which saved Stable-Baselines3 models name `Layout`."""

from ris_gym.tasks.layout import Layout

__all__ = ["Layout"]
