"""`ris-gym train`."""

import argparse
import json
from pathlib import Path

from ris_experiments.cli import flags
from ris_gym.envs.registry import configure_id, full_id


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "After an interrupt, the same command goes on from the last checkpoint."
    flags.add_environment(parser)
    parser.add_argument(
        "--algorithm",
        type=str.lower,
        default="ppo",
        help="ppo (the default), sac, td3, a2c, es, or backprop, which uses the model's gradient; "
        "for task=pilots also unfolded, graph or recurrent",
    )
    parser.add_argument(
        "--policy",
        help="shared (the default), or mlp: the stock one, and the only one for channels",
    )
    parser.add_argument(
        "--steps",
        type=flags.value,
        help="environment steps, such as 1e6, rounded up to whole updates (default: the recipe's)",
    )
    parser.add_argument(
        "--hyperparameters",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="changes to the recipe, such as learning_rate=3e-4",
    )
    parser.add_argument(
        "--start",
        metavar="AGENT",
        help="an agent to fine-tune: its folder, pretrained, or pretrained:VERSION",
    )
    parser.add_argument(
        "--variety",
        type=float,
        metavar="SHARE",
        help="the share of the episodes to play on a wide family of synthetic channels",
    )
    parser.add_argument(
        "--validation-episodes", type=int, help="the number of validation cases (default: 64)"
    )
    flags.add_seed(parser)
    flags.add_out(parser, "the run's folder (default: runs/ID-ALGORITHM-SEED)")
    flags.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    env_id, settings = full_id(arguments.env), flags.settings(arguments.set)
    configure_id(env_id, **settings)
    # Imported after the checks above: torch takes seconds to load.
    import ris_agents
    from ris_agents.training import standing

    name = f"{env_id.rpartition('/')[2]}-{arguments.algorithm}-{arguments.seed}"
    out = arguments.out or Path("runs") / name
    agent = ris_agents.train(
        env_id,
        algorithm=arguments.algorithm,
        policy=arguments.policy,
        steps=arguments.steps,
        seed=arguments.seed,
        out=out,
        hyperparameters=flags.settings(arguments.hyperparameters),
        validation_episodes=arguments.validation_episodes,
        progress=not arguments.json,
        start=arguments.start,
        variety=arguments.variety,
        **settings,
    )
    if arguments.json:
        record = {name: value for name, value in agent.training.items() if name != "met_samples"}
        print(json.dumps({"out": str(out), "env_id": env_id, **record}))
        return
    best = agent.training["validation"]
    print(f"{agent.label}: {best['gap_db']:.3f} dB from the oracle after {best['steps']:,} steps.")
    if "merit" in best:
        print(f"Its validation: {standing(best, configure_id(env_id)[0])}.")
    print(f"Validated on: {best['source']}")
    print(f"The best agent, its logs and the checkpoint are in {out}.")
