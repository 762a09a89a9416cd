"""Gymnasium environments for reconfigurable intelligent surfaces and over-the-air computation.

Importing this package registers the environment ids.
"""

from typing import TYPE_CHECKING

from ris_gym.arrays import namespace
from ris_gym.channels.links import Links
from ris_gym.envs.presets import register_presets
from ris_gym.naming import on_first_use
from ris_gym.parts import register_parts
from ris_gym.plugins import load_plugins
from ris_gym.systems.aircomp import AirComp, RISAirComp
from ris_gym.systems.base import System
from ris_gym.systems.blocks import Block, Phases, Powers, Shares, SteeredBlock, UnitBall, UnitVector
from ris_gym.systems.downlink import Downlink
from ris_gym.systems.merit import Merit
from ris_gym.systems.mmwave_uplink import MmWaveUplink
from ris_gym.systems.powered_aircomp import PoweredAirComp
from ris_gym.systems.records import Assessment, Design, Instance, Linearization
from ris_gym.systems.sensor_network import SensorNetwork
from ris_gym.systems.surfaces import Surface

if TYPE_CHECKING:
    from ris_gym.channels.files import load_channels, save_channels
    from ris_gym.channels.sites.loading import load_site
    from ris_gym.channels.sites.rays import Rays
    from ris_gym.channels.sites.site import Site
    from ris_gym.channels.sites.stored import save_site
    from ris_gym.envs.registry import register
    from ris_gym.systems.checking import check_system
    from ris_gym.tasks.base import Task
    from ris_gym.tasks.layout import Layout
    from ris_gym.tasks.options import Options

__version__ = "0.2.0"

__all__ = [
    "AirComp",
    "Assessment",
    "Block",
    "Design",
    "Downlink",
    "Instance",
    "Layout",
    "Linearization",
    "Links",
    "Merit",
    "MmWaveUplink",
    "Options",
    "Phases",
    "PoweredAirComp",
    "Powers",
    "RISAirComp",
    "Rays",
    "SensorNetwork",
    "Shares",
    "Site",
    "SteeredBlock",
    "Surface",
    "System",
    "Task",
    "UnitBall",
    "UnitVector",
    "check_system",
    "load_channels",
    "load_plugins",
    "load_site",
    "namespace",
    "register",
    "register_parts",
    "save_channels",
    "save_site",
]

__getattr__, __dir__ = on_first_use(
    __name__,
    Layout="tasks.layout",
    Options="tasks.options",
    Rays="channels.sites.rays",
    Site="channels.sites.site",
    Task="tasks.base",
    check_system="systems.checking",
    load_channels="channels.files",
    load_site="channels.sites.loading",
    register="envs.registry",
    save_channels="channels.files",
    save_site="channels.sites.stored",
)

register_presets()
