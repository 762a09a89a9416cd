"""Ray-traced sites: their rays, the readers of other tools' files, and our own format."""

from ris_gym.channels.sites.loading import load_site
from ris_gym.channels.sites.rays import Rays
from ris_gym.channels.sites.site import Site
from ris_gym.channels.sites.stored import save_site

__all__ = ["Rays", "Site", "load_site", "save_site"]
