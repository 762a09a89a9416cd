"""Drawing an episode's channels from a ray-traced site, against drawing textbook ones."""

from collections.abc import Iterator
from typing import Any

from benchmarks.harness import Figure, Work, cpu_seconds, duration
from ris_gym.envs.registry import configure_id
from ris_gym.tasks.streams import Streams
from ris_gym.tasks.world import World


def drawing(env_id: str, count: int, **settings: Any) -> Work:
    """The channels alone, without the first observation, which costs the same on both sides."""
    system, options = configure_id(env_id, num_elements=256, **settings)
    world, streams = World(system, options, count), Streams(0, count)
    world.begin(streams, None, None)
    if options.ages:
        return lambda: world.advance(streams, 1)
    return lambda: world.begin(streams, None, None)


def measure() -> Iterator[Figure]:
    for env_id, count, task in (
        ("RISAirComp-v0", 1, "refine"),
        ("RISAirComp-v0", 64, "refine"),
        ("DownlinkSumRate-v0", 64, "refine"),
        ("MmWaveUplink-v0", 64, "refine"),
        ("RISAirCompDense-v0", 8, "refine"),
        ("RISAirComp-v0", 64, "track"),
    ):
        works = (drawing(env_id, count, task=task, **own) for own in ({"site": "munich"}, {}))
        site, textbook = (seconds / count for seconds in cpu_seconds(*works, budget=0.3))
        what, target = ("draw", 3) if task == "refine" else ("walking step's channels", None)
        work = f"Time of a {what} on `munich`, {count} × `{env_id}` at N = 256"
        detail = f"{duration(site)} against {duration(textbook)}"
        yield Figure(work, "Textbook fading", site / textbook, target, at_most=True, detail=detail)
