"""Time and memory of `RISAirComp-v0` at ten times each size: no more than its coefficients."""

import tracemalloc
from collections.abc import Iterator

from benchmarks.harness import Figure, cpu_seconds, duration
from benchmarks.speed_steps import MAIN, batched_episode
from ris_gym.envs.registry import configure_id

BATCH = 64
SIZES = {"num_devices": "K", "num_antennas": "M", "num_elements": "N"}


def peak_bytes(**sizes: int) -> int:
    tracemalloc.start()
    play, _ = batched_episode(MAIN, BATCH, **sizes)
    play()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def measure() -> Iterator[Figure]:
    default, _ = configure_id(MAIN)
    usual, steps = batched_episode(MAIN, BATCH)
    usual_bytes = peak_bytes()
    for name, symbol in SIZES.items():
        sizes = {name: 10 * getattr(default, name)}
        coefficients = configure_id(MAIN, **sizes)[0].num_coefficients / default.num_coefficients
        large, small = cpu_seconds(batched_episode(MAIN, BATCH, **sizes)[0], usual, budget=0.5)
        work, against = f"of {BATCH} environments at 10 × {symbol}", "The default sizes"
        detail = f"{duration(large / steps)} a step"
        yield Figure(
            f"Time {work}", against, large / small, coefficients, at_most=True, detail=detail
        )
        held = peak_bytes(**sizes)
        detail = f"{held / 1e6:.0f} MB at the peak"
        yield Figure(
            f"Memory {work}", against, held / usual_bytes, coefficients, at_most=True, detail=detail
        )
