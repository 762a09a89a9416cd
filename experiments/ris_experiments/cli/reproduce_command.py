"""`ris-gym reproduce`: rebuild the papers' figures, and test what the papers say of them."""

import argparse
import json
from pathlib import Path

from ris_experiments import text
from ris_experiments.cli import flags
from ris_experiments.cli.sweep_command import add_execution


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="a figure such as aircomp/fig2b, a paper, or all"
    )
    parser.add_argument("--list", action="store_true", help="list the figures, and run nothing")
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--draws",
        type=flags.value,
        metavar="N",
        help="draws for every method, or 'full' for the paper's (default: as in the manual)",
    )
    size.add_argument("--toy", action="store_true", help="a tiny setting, to see that it runs")
    parser.add_argument(
        "--stored", action="store_true", help="run nothing, and use the draws that --out holds"
    )
    parser.add_argument(
        "--page", type=Path, metavar="DOCS", help="also write each paper's page under this folder"
    )
    add_execution(parser)
    flags.add_seed(parser)
    flags.add_out(parser, "the folder of results (default: figures)", "figures")
    flags.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    from ris_experiments.figures import catalogue

    if arguments.list:
        _list(arguments.name or catalogue.EVERYTHING, arguments.json)
    elif arguments.name is None:
        raise ValueError("Name a figure, such as aircomp/fig2b. --list shows them all.")
    else:
        _rebuild(arguments)


def _list(name: str, as_json: bool) -> None:
    from ris_experiments.figures.catalogue import select

    entries = [
        {
            "name": f"{paper.name}/{figure.name}",
            "paper": paper.name,
            "title": figure.title,
            "full_draws": paper.full_draws,
            "claims": [claim.text for claim in figure.claims],
        }
        for paper, figure in select(name)
    ]
    rows = [(entry["name"], entry["title"]) for entry in entries]
    print(json.dumps(entries, indent=1) if as_json else text.table(("Name", "Shows"), rows, left=2))


def _rebuild(arguments: argparse.Namespace) -> None:
    from ris_experiments.figures.catalogue import select
    from ris_experiments.figures.page import write_page
    from ris_experiments.figures.rebuilding import rebuild
    from ris_experiments.figures.verdicts import worded

    chosen = select(arguments.name)
    if arguments.page and ("/" in arguments.name or arguments.toy or arguments.stored):
        raise ValueError("--page needs a whole paper, such as aircomp, without --toy or --stored.")
    figures = rebuild(
        chosen,
        arguments.out,
        "toy" if arguments.toy else arguments.draws,
        seed=arguments.seed,
        stored=arguments.stored,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        progress=True,
    )
    if arguments.page:
        given = {"--draws": arguments.draws, "--seed": arguments.seed}
        words = "".join(f" {flag} {value}" for flag, value in given.items() if value)
        for name in dict.fromkeys(rebuilt.paper.name for rebuilt in figures):
            write_page([own for own in figures if own.paper.name == name], arguments.page, words)
    if arguments.json:
        print(json.dumps([own.record | {"picture": str(own.picture)} for own in figures], indent=1))
        return
    for rebuilt in figures:
        print(f"{rebuilt.record['name']}: {rebuilt.figure.title}\n  {rebuilt.picture}")
        # A toy is not the paper's setting, so its verdicts say nothing of the paper.
        for kind in () if arguments.toy else ("claims", "checks"):
            for claim in rebuilt.record[kind]:
                print(f"  {'(our check) ' * (kind == 'checks')}{worded(claim)}: {claim['claim']}")
                others = (
                    f"{r['claim']}: {r['verdict']}. {r['summary']}" for r in claim["readings"]
                )
                for sentence in filter(None, (claim["summary"], claim["note"], *others)):
                    print(f"      {sentence}")
