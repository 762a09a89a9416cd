"""`ris-gym render`."""

import argparse
import dataclasses
import json
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ris_baselines import gradient_rule
from ris_baselines.running.cases import draw_cases
from ris_baselines.running.references import baselines_of
from ris_experiments.cli import flags
from ris_experiments.cli.compare_command import parse_methods
from ris_experiments.methods.entrants import admit_all
from ris_experiments.text import one_line
from ris_gym.envs.common import FRAMES_PER_SECOND
from ris_gym.envs.registry import configure_id, full_id
from ris_gym.storage import replacing
from ris_gym.tasks.scene import Scene

MAX_FRAMES = 129
"""A longer episode is shown at evenly spaced steps."""

_LAST_FRAME_MS = 2000


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_environment(parser)
    parser.add_argument(
        "method",
        nargs="?",
        metavar="METHOD",
        help="a solver, a baseline, pretrained, or an agent's folder (default: the first baseline)",
    )
    flags.add_seed(parser)
    flags.add_out(parser, "the file to write (default: episode.gif)", "episode.gif")
    flags.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.out.suffix.lower() != ".gif" or arguments.out.is_dir():
        raise ValueError(f"--out must name a .gif file, got {str(arguments.out)!r}.")
    env_id, settings = full_id(arguments.env), flags.settings(arguments.set)
    system, options = configure_id(env_id, **settings)
    case = draw_cases(system, options, "test", 1, arguments.seed)
    method = arguments.method or next(iter(baselines_of(case).policies()), gradient_rule.NAME)
    ((name, entrant),) = admit_all(parse_methods([method]), env_id, case).items()
    if len(entrant.runners) > 1:
        raise ValueError("render shows one episode, so it takes one agent.")
    case = entrant.held_to(case, settings).own(case)
    env = case.make_env()
    observation, _ = case.reset(env)
    scenes = _play(env, observation, entrant.runners[0].make_policy(case)(env))
    moving = options.ages and not options.incremental
    oracle_db = None if moving else baselines_of(case).oracle(case)[0].score_db
    title = f"{scenes[0].name}, {one_line(name)[-30:]}"
    _write_gif(arguments.out, [dataclasses.replace(s, name=title) for s in scenes], oracle_db)
    last = scenes[-1]
    result = {"file": str(arguments.out), "score_db": last.scores[-1], "oracle_db": oracle_db}
    print(json.dumps(result) if arguments.json else f"Wrote {arguments.out}: {last.status}.")


def _play(env: Any, observation: Any, policy: Any) -> list[Scene]:
    horizon, scenes = env.options.horizon, [env.task.scene(0)]
    stride = -(-horizon // (MAX_FRAMES - 1))
    for time in range(1, horizon + 1):
        observation, *_ = env.step(policy.predict(observation)[0])
        if time % stride == 0 or time == horizon:
            scenes.append(env.task.scene(0))
    return scenes


def _write_gif(path: Path, scenes: list[Scene], oracle_db: float | None) -> None:
    from PIL import Image

    from ris_gym.envs.picture import picture

    progress = tqdm(scenes, "drawing", unit="frame", leave=False, disable=None)
    frames = [Image.fromarray(picture(scene, scenes, oracle_db)) for scene in progress]
    # With one palette, each frame stores only the pixels that changed.
    palette = frames[-1].quantize(48, Image.Quantize.MAXCOVERAGE, kmeans=0)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [1000 // FRAMES_PER_SECOND] * len(rest) + [_LAST_FRAME_MS]
    with replacing(path) as draft:
        first.save(draft, save_all=True, append_images=rest, duration=durations, loop=0)
