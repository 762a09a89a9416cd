"""A second distribution, built and installed by pip, whose id and solver the command finds."""

import os
import subprocess
import sys
import zipfile

import pytest

from ris_experiments import Report

FILES = {
    "lab_plugin.py": """
import numpy as np
import ris_gym
from ris_baselines import register_solver


class Rooftop(ris_gym.RISAirComp):
    pass


def mirror(system, instance, rng, start):
    ones, zeros = np.ones(system.num_antennas), np.zeros(system.num_elements)
    return system.design(instance, beamformer=ones, phases=zeros)


def setup():
    ris_gym.register("lab/Rooftop-v0", Rooftop, num_devices=2, num_antennas=2, num_elements=3)
    ris_gym.register_parts(Rooftop, bound=lambda system, instance: 1e-9)
    register_solver("mirror", Rooftop, mirror)
""",
    "lab_broken.py": "import a_module_that_is_missing",
    "lab_plugin-1.0.dist-info/METADATA": "Metadata-Version: 2.1\nName: lab-plugin\nVersion: 1.0\n",
    "lab_plugin-1.0.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n",
    "lab_plugin-1.0.dist-info/entry_points.txt": (
        "[ris_gym.plugins]\nbroken = lab_broken\nlab = lab_plugin:setup\n"
    ),
    "lab_plugin-1.0.dist-info/RECORD": "",
}


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs Python with the plug-in installed."""
    folder = tmp_path_factory.mktemp("plugin")
    wheel, target = folder / "lab_plugin-1.0-py3-none-any.whl", folder / "site"
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, text in FILES.items():
            archive.writestr(name, text)
    path = os.pathsep.join(filter(None, [str(target), os.environ.get("PYTHONPATH")]))

    def run(*arguments):
        command, environment = [sys.executable, *arguments], os.environ | {"PYTHONPATH": path}
        done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return done

    run("-m", "pip", "install", "--no-index", "--no-deps", "--target", target, wheel)
    return run


def test_compare_finds_a_plug_in_s_id_and_solver_and_names_a_broken_one(python, tmp_path):
    words = "compare", "lab/Rooftop", "mirror", "--episodes=2", "--workers=2", f"--out={tmp_path}"
    done = python("-m", "ris_experiments.cli", *words)
    row = Report.load(tmp_path)["mirror"]
    assert row.feasible.all()
    assert row.gap.mean > 0
    for said in ("plug-in 'broken'", "from lab-plugin", "a_module_that_is_missing"):
        assert said in done.stderr


def test_a_plug_in_loads_at_the_first_look_up_and_not_on_import(python):
    code = """
import sys, gymnasium, ris_gym, ris_baselines
assert "lab_plugin" not in sys.modules
ris_baselines.solver_names(ris_gym.AirComp())
system = gymnasium.make("lab/Rooftop-v0").unwrapped.system
print(ris_baselines.lower_bound(system, system.template))
"""
    assert float(python("-c", code).stdout) == 1e-9
