"""Channel files: reading those of other tools through a mapping, and our own format."""

from ris_gym.channels.files.loading import load_channels
from ris_gym.channels.files.stored import save_channels

__all__ = ["load_channels", "save_channels"]
