"""A DeepMIMO 4 scenario's folder.

It has a file for each key and pair, such as `power_t001_tx000_r000.npz`: transmitter 0 of set 1,
and the receivers of set 0. Powers are in dBW for 1 W sent, and angles and phases in degrees. An
"elevation" is measured down from z. NaN pads each receiver's rays.
"""

import contextlib
import itertools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ris_gym.arrays import Real
from ris_gym.channels.files import readers, variables
from ris_gym.channels.files.isolation import Reader
from ris_gym.channels.files.variables import FileError
from ris_gym.channels.sites.rays import Rays, check_size, directions
from ris_gym.channels.sites.site import Site
from ris_gym.channels.sites.traced import Fan, assemble, find

_AZIMUTH, _ZENITH = (-360.001, 360.001), (-0.001, 180.001)
_RANGES = {"power": (-np.inf, 100), "phase": (-np.inf, np.inf), "delay": (0, 1)}
_RANGES |= {"aod_az": _AZIMUTH, "aod_el": _ZENITH, "aoa_az": _AZIMUTH, "aoa_el": _ZENITH}
_PAIR = re.compile(r"power_(t\d+_tx\d+_r\d+)\.(mat|npz|npy)")


def pairs(folder: Path) -> list[str]:
    """Those that the scenario holds, such as "t001_tx000_r000"."""
    if not (folder / "params.json").is_file():
        raise FileError(f"{folder} has no params.json, and so is no DeepMIMO 4 scenario.")
    found = sorted({match[1] for file in folder.iterdir() if (match := _PAIR.fullmatch(file.name))})
    if not found:
        raise FileError(
            f"{folder} has no file such as power_t001_tx000_r000.npz. For a scenario of several "
            "scenes, copy params.json into one scene's folder, and give that."
        )
    return found


def read(folder: Path, direct: Any, device_ris: Any, ris_ap: Any) -> Site:
    """The links are names of `pairs`. If none is given, they must follow from the scenario."""
    known, carrier = pairs(folder), _carrier(folder / "params.json")
    with contextlib.closing(Reader()) as reader:
        scenario = _Scenario(folder, reader)
        if (direct, device_ris, ris_ap) == (None,) * 3:
            direct, device_ris, ris_ap = scenario.only_choice(known)
        for name, pair in {"direct": direct, "device_ris": device_ris, "ris_ap": ris_ap}.items():
            if pair not in known and (name, pair) != ("direct", None):
                raise FileError(f"{folder}: {name} must be {_listed(known)}, got {pair!r:.80}.")
        if not _fit(direct, device_ris, ris_ap):
            raise FileError(
                f"{folder}: direct and ris_ap must have the same transmitter, device_ris another, "
                "and direct and device_ris the same receivers."
            )
        onward, (sender_set, sender, _) = scenario.fan(ris_ap), _numbers(device_ris)
        if onward.sender is None and _numbers(ris_ap)[2] == sender_set:
            onward = onward[sender : sender + 1]
        return assemble(direct and scenario.fan(direct), scenario.fan(device_ris), onward, carrier)


class _Scenario:
    def __init__(self, folder: Path, reader: Reader) -> None:
        self._folder, self._reader = folder, reader

    def only_choice(self, known: list[str]) -> tuple[str, ...]:
        """The one set of pairs in which the access point has a receiver at the surface."""
        choices = []
        for direct, device_ris in itertools.permutations(known, 2):
            own = (pair for pair in known if _numbers(pair)[:2] == _numbers(direct)[:2])
            for ris_ap in own:
                distinct = ris_ap != direct and _fit(direct, device_ris, ris_ap)
                if distinct and self._reaches(ris_ap, device_ris):
                    choices.append((direct, device_ris, ris_ap))
            if len(choices) > 1:
                break
        if len(choices) != 1:
            raise FileError(
                f"{self._folder} does not tell which transmitter is the access point, and which "
                f"the surface. Give direct, device_ris and ris_ap, each {_listed(known)}."
            )
        return choices[0]

    def fan(self, pair: str) -> Fan:
        arrays = {key: self._array(key, pair) for key in _RANGES}
        valid = np.isfinite(arrays["power"]) | (arrays["power"] > 0)
        for key, (low, high) in _RANGES.items():
            path, values = self._path(key, pair), arrays[key]
            if values.shape != valid.shape:
                raise FileError(f"{path} has shape {values.shape}, but the powers {valid.shape}.")
            sound = np.isfinite(values) & (values >= low) & (values <= high)
            for user, ray in np.argwhere(valid & ~sound)[:1]:
                raise FileError(
                    f"{path}: ray {ray} of receiver {user} has {values[user, ray]:g}, which no "
                    f"{key} can be."
                )
            arrays[key] = np.where(valid, values, 0)
        radians = {key: np.radians(values) for key, values in arrays.items()}
        rays = Rays(
            valid * 10 ** (arrays["power"] / 20) * np.exp(1j * radians["phase"]),
            arrays["delay"],
            directions(radians["aod_az"], radians["aod_el"]),
            directions(radians["aoa_az"], radians["aoa_el"]),
        )
        sender, receivers = self._ends(pair)
        if sender is not None and len(receivers) != len(rays):
            raise FileError(
                f"{self._path('rx_pos', pair)} has {len(receivers)} receivers, but the powers "
                f"{len(rays)}."
            )
        return Fan(f"{self._folder}: {pair}", rays, sender, receivers)

    def _reaches(self, ris_ap: str, device_ris: str) -> bool:
        surface, receivers = self._ends(device_ris)[0], self._ends(ris_ap)[1]
        if surface is None or receivers is None:
            return _numbers(ris_ap)[2] == _numbers(device_ris)[0]
        return bool(find(surface, receivers)[0] >= 0)

    def _ends(self, pair: str) -> tuple[Any, Any]:
        keys = ("tx_pos", "rx_pos")
        if not all(self._path(key, pair).exists() for key in keys):
            return None, None
        sender, receivers = (self._array(key, pair) for key in keys)
        for key, points in zip(keys, (sender.reshape(1, -1), receivers), strict=True):
            if points.shape[1] != 3 or not np.isfinite(points).all():
                raise FileError(f"{self._path(key, pair)} does not hold positions (x, y, z).")
        return sender.ravel(), receivers

    def _path(self, key: str, pair: str) -> Path:
        paths = [self._folder / f"{key}_{pair}.{suffix}" for suffix in ("mat", "npz", "npy")]
        return next((path for path in paths if path.exists()), paths[1])

    def _array(self, key: str, pair: str) -> Real:
        if not (path := self._path(key, pair)).exists():
            raise FileError(f"{path} is missing from the scenario.")
        found = readers.catalog(path, self._reader)
        name = key if key in found else path.stem
        if name not in found or found[name].kind != "real" or len(found[name].shape) > 2:
            raise FileError(f"{path} has no real matrix {key}, but {variables.listing(found)}.")
        shape = (1, 1, *found[name].shape)[-2:]
        if shape[0] == 0:
            raise FileError(f"{path} has no receivers.")
        check_size(path, *shape)
        return readers.read(path, found, name).astype(float).reshape(shape)


def _numbers(pair: str) -> list[int]:
    """The transmitter's set, its index there, and the receivers' set."""
    return [int(number) for number in re.findall(r"\d+", pair)]


def _fit(direct: str | None, device_ris: str, ris_ap: str) -> bool:
    ap, (*surface, users) = _numbers(ris_ap)[:2], _numbers(device_ris)
    return ap != surface and (direct is None or _numbers(direct) == [*ap, users])


def _listed(known: list[str]) -> str:
    return "one of " + ", ".join(known[:24]) + ", ..." * (len(known) > 24)


def _carrier(path: Path) -> float | None:
    with variables.blaming(path):
        frequency = json.loads(path.read_text("utf-8-sig")).get("rt_params", {}).get("frequency")
        return float(frequency) if frequency else None
