"""The flags that several commands share."""

import argparse
import json
from pathlib import Path
from typing import Any

from ris_gym.checks import Seed, coerce


def add_environment(parser: argparse.ArgumentParser) -> None:
    """The id, as `arguments.env`, and `--set`, which `settings` reads."""
    parser.add_argument("env", metavar="ID", help="an environment, such as RISAirComp")
    add_settings(parser)


def add_settings(
    parser: argparse.ArgumentParser,
    summary: str = "system parameters or environment options, such as num_elements=64",
) -> None:
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help=summary,
    )


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=seed, default=0, help="the random seed (default: 0)")


def add_out(parser: argparse.ArgumentParser, summary: str, default: str | None = None) -> None:
    parser.add_argument("--out", type=Path, default=default, metavar="PATH", help=summary)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def seed(text: str) -> int:
    return coerce("seed", int(text), Seed)


def settings(assignments: list[str]) -> dict[str, Any]:
    """Words of the form name=value, as a dict."""
    found: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not name:
            raise ValueError(f"Expected NAME=VALUE, got {assignment!r}.")
        if name in found:
            raise ValueError(f"{name} is set twice.")
        found[name] = text if name.endswith("_file") else value(text)
    return found


def value(text: str) -> Any:
    """JSON, or else a number, list or constant as people type them, or else the text itself."""
    text = text.strip()
    plain = text.replace("\N{MINUS SIGN}", "-")
    if plain.lower() in ("true", "false", "null", "none"):
        return {"true": True, "false": False}.get(plain.lower())
    for parse in (json.loads, int, float, lambda t: json.loads(t.translate(_BRACKETS))):
        try:
            return parse(plain)
        except (ValueError, RecursionError):
            continue
    return text


_BRACKETS = str.maketrans("()", "[]")
