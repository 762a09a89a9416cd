"""Set every kind of figure and table in an IEEE paper: `python docs/check_latex.py [FOLDER]`.

It needs pdflatex, IEEEtran and pdffonts: on Debian, texlive-publishers, texlive-fonts-recommended
and poppler-utils. It also redraws the picture of figures.md.
"""

import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt

import ris_agents
from ris_experiments import LearningCurves, Method, compare, sweep

NAMES = {
    "oracle": "Best known",
    "pretrained": "Shipped agent",
    "SCA: 30": "SCA",
    "gradient-rule": "Gradient rule",
    "random-phases": "Random phases",
}
AWKWARD = "Proposed deep unfolding with α ≤ 0.5 & 100% of #pilots_used (Łukasz's variant)"


def draw(folder: Path) -> None:
    methods = {
        f"SCA: {n}": Method("sca-mirror-prox", options={"max_iterations": n}) for n in (1, 5, 30)
    }
    methods |= {"pretrained": Method("pretrained"), AWKWARD: Method("no-ris", episodes=10)}
    report = compare("RISAirComp", methods, episodes=50, verbose=False)
    rates = compare("DownlinkSumRate", ["no-ris"], episodes=5, verbose=False)
    solvers = {"Best known": "oracle", "SCA": "sca-mirror-prox", "Random phases": "random-phases"}
    swept = sweep("RISAirComp", solvers, {"power_dbm": [20, 25, 30]}, draws=8, workers=0)
    curves, runs = LearningCurves("AirComp"), [folder / f"seed{seed}" for seed in range(3)]
    for seed, run in enumerate(runs):
        ris_agents.train("AirComp", algorithm="backprop", steps=20_000, seed=seed, out=run)
    curves.add_runs("Agent", runs)
    curves.add_baselines({"Gradient rule": "gradient-rule", "Shipped agent": "pretrained"})
    timed = {name: NAMES.get(name, name) for name in report if name not in ("oracle", AWKWARD)}
    timed["SCA: 30"] = "SCA: 30"

    report.plot(folder / "means.pdf")
    report.plot_cdf(methods=NAMES).savefig(folder / "cdf.pdf")
    report.plot_cpu_time(folder / "time.pdf", methods=timed)
    curves.plot(folder / "learning.pdf")
    swept.plot(folder / "sweep.pdf")
    with plt.style.context("ris_experiments.paper"):
        figure, axes = plt.subplots(2, 2, figsize=(7.16, 5))
        report.plot(ax=axes[0, 0], methods={k: v for k, v in NAMES.items() if k != "oracle"})
        report.plot_cdf(ax=axes[0, 1], methods=NAMES)
        report.plot_cpu_time(ax=axes[1, 0], methods=timed)
        curves.plot(ax=axes[1, 1])
        figure.savefig(Path(__file__).parent / "images" / "figures.png", dpi=120)
    tables = {
        "default": report.to_latex(),
        "wide": report.to_latex(["gap", "p95", "cost", "cpu"]),
        "rates": rates.to_latex(),
        "sweep": swept.to_latex(),
    }
    for name, table in tables.items():
        (folder / f"{name}.tex").write_text(table, "utf-8")


def check(folder: Path) -> list[str]:
    floats = {
        "figure": [rf"\includegraphics{{{path.name}}}" for path in sorted(folder.glob("*.pdf"))],
        "table": [rf"\input{{{path.name}}}" for path in sorted(folder.glob("*.tex"))],
    }
    lines = [r"\documentclass[conference]{IEEEtran}", r"\usepackage{graphicx}", r"\begin{document}"]
    lines += [r"\section{Results}Each figure and table stands at its natural size."]
    for kind, contents in floats.items():
        for content in contents:
            lines += [
                rf"\begin{{{kind}}}[!ht]\caption{{A {kind}.}}\centering{content}\end{{{kind}}}"
            ]
    (page := folder / "page").mkdir(exist_ok=True)
    (page / "page.tex").write_text("\n".join([*lines, r"\end{document}"]))
    command = "pdflatex", "-interaction=nonstopmode", "-output-directory=page", "page/page.tex"
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    log = (page / "page.log").read_text(errors="replace").splitlines()
    fonts = subprocess.check_output(["pdffonts", page / "page.pdf"], text=True).splitlines()
    print(*fonts, sep="\n")
    faults = [line for line in log if line.startswith(("Overfull \\hbox", "Missing character"))]
    return faults + [font for font in fonts[2:] if "Type 3" in font or font.split()[-5] != "yes"]


if __name__ == "__main__":
    out = Path(sys.argv[1] if sys.argv[1:] else "runs/latex")
    draw(out)
    sys.exit("\n".join(check(out)) or None)
