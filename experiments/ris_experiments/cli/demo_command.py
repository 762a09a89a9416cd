"""`ris-gym demo`."""

import argparse
import sys

from ris_baselines.running.cases import CaseCount
from ris_experiments.cli import flags
from ris_experiments.comparison import compare
from ris_gym.checks import coerce
from ris_gym.envs.registry import configure_id

ENV_ID = "ris_gym/RISAirComp-v0"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--steps", type=flags.value, help="environment steps to train for (default: the recipe's)"
    )
    parser.add_argument("--episodes", type=int, help="the number of test cases (default: 200)")
    flags.add_settings(parser)
    flags.add_seed(parser)
    flags.add_out(parser, "a folder for the agent and the report (default: runs/demo)", "runs/demo")
    flags.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    settings, verbose = flags.settings(arguments.set), not arguments.json
    episodes = coerce("episodes", arguments.episodes, CaseCount | None)
    configure_id(ENV_ID, **settings)
    import ris_agents

    folder = arguments.out / "agent"
    print(f"Training PPO with the weight-shared policy on {ENV_ID}, in {folder}.", file=sys.stderr)
    agent = ris_agents.train(
        ENV_ID, steps=arguments.steps, seed=arguments.seed, out=folder, progress=verbose, **settings
    )
    methods = {"agent": agent, "sca-mirror-prox": "sca-mirror-prox"}
    report = compare(
        ENV_ID, methods, episodes=episodes, out=arguments.out, verbose=verbose, **settings
    )
    if arguments.json:
        print(report.to_json())
    print(f"The table and its plot are in {arguments.out}.", file=sys.stderr)
