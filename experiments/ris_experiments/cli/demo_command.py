"""`ris-gym demo`."""

import argparse
import sys
from pathlib import Path

from ris_baselines.running.cases import CaseCount
from ris_experiments.cli import flags
from ris_experiments.comparison import compare
from ris_gym.checks import check_names, coerce
from ris_gym.envs.registry import configure_id, full_id

ENV_ID = "ris_gym/RISAirComp-v0"

DEMOS = {
    ENV_ID: ("shared", ["sca-mirror-prox"]),
    "ris_gym/MmWaveQueue-v0": ("mlp", []),
}
"""The policy that PPO trains, and what it meets beside the reference baselines."""

_POLICIES = {"shared": "weight-shared", "mlp": "stock"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "env", nargs="?", default=ENV_ID, metavar="ID", help="RISAirComp (default) or MmWaveQueue"
    )
    parser.add_argument(
        "--steps", type=flags.value, help="environment steps to train for (default: the recipe's)"
    )
    parser.add_argument("--episodes", type=int, help="the number of test cases (default: 200)")
    flags.add_settings(parser)
    flags.add_seed(parser)
    flags.add_out(parser, "a folder for the agent and the report (default: runs/demo[-ID])")
    flags.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    env_id, settings = full_id(arguments.env), flags.settings(arguments.set)
    check_names("demo", [env_id], DEMOS)
    episodes, verbose = coerce("episodes", arguments.episodes, CaseCount | None), not arguments.json
    configure_id(env_id, **settings)
    import ris_agents

    out = arguments.out or Path("runs/demo" + f"-{Path(env_id).name}" * (env_id != ENV_ID))
    (policy, rivals), folder = DEMOS[env_id], out / "agent"
    print(
        f"Training PPO with the {_POLICIES[policy]} policy on {env_id}, in {folder}.",
        file=sys.stderr,
    )
    run = {"steps": arguments.steps, "seed": arguments.seed, "out": folder, "progress": verbose}
    agent = ris_agents.train(env_id, policy=policy, **run, **settings)
    methods = {"agent": agent} | {name: name for name in rivals}
    report = compare(env_id, methods, episodes=episodes, out=out, verbose=verbose, **settings)
    if arguments.json:
        print(report.to_json())
    print(f"The table and its plot are in {out}.", file=sys.stderr)
