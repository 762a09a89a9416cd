"""The papers, and their figures by name."""

import importlib

from ris_experiments.figures.model import Figure, Paper
from ris_gym.checks import check_names

PAPERS = ("aircomp", "ris-aircomp", "powered-aircomp", "sensor-network", "mmwave-uplink")
EVERYTHING = "all"


def load_paper(name: str) -> Paper:
    return importlib.import_module(f"{__package__}.{name.replace('-', '_')}").PAPER


def select(name: str) -> list[tuple[Paper, Figure]]:
    """The figures that "all", a paper's name, or a name such as "aircomp/fig2b" stands for."""
    paper_name, slash, _ = name.partition("/")
    check_names("paper", [paper_name], PAPERS if slash else (*PAPERS, EVERYTHING))
    papers = map(load_paper, PAPERS if name == EVERYTHING else [paper_name])
    found = {f"{p.name}/{figure.name}": (p, figure) for p in papers for figure in p.figures}
    if not slash:
        return list(found.values())
    check_names("figure", [name], found)
    return [found[name]]
