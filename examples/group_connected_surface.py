"""A surface of your own: beyond diagonal, with the elements connected in groups.

The model is that of Nerini, Shen and Clerckx. Run it to see what larger groups add to the rate of
one link. Torch finds the gradients.
"""

from dataclasses import dataclass

import numpy as np

import ris_experiments
import ris_gym


@dataclass(frozen=True, kw_only=True)
class GroupConnected(ris_gym.Surface):
    """A group scatters by Θ = (I + jB)⁻¹(I − jB), for a real and symmetric B. No power is lost."""

    size: int = 4

    def blocks(self, num_elements, bits):
        """An angle for each entry in the lower triangle of each B."""
        if self.size < 1 or num_elements % self.size:
            raise ValueError(f"size={self.size} must divide num_elements={num_elements}.")
        if bits is not None:
            raise ValueError("phase_bits does not apply: this surface has no phase shifters.")
        return {"angles": ris_gym.Phases(num_elements * (self.size + 1) // 2)}

    def repeat(self, links, num_devices):
        """Entry (i, j) of a Θ is one coefficient, which leads from element j to element i."""
        elements = np.arange(links.num_elements).reshape(-1, self.size)
        sources, targets = np.tile(elements, self.size).ravel(), elements.repeat(self.size)
        return links.device_ris[..., sources], links.ris_ap[..., targets]

    def coefficients(self, values):
        angles, size = values["angles"], self.size
        xp, batch = ris_gym.namespace(angles), angles.shape[:-1]
        low, high = np.sort(np.indices((size, size)), axis=0)
        # Just short of half the angle, so that B stays finite at ±π.
        entries = xp.tan(0.499 * angles).reshape(*batch, -1, size * (size + 1) // 2)
        susceptances = entries[..., high * (high + 1) // 2 + low]
        identity = xp.eye(size, dtype=angles.dtype, device=angles.device)
        scattering = xp.linalg.solve(identity + 1j * susceptances, identity - 1j * susceptances)
        return scattering.reshape(*batch, -1)


def main(sizes=(1, 2, 4), draws=10, num_elements=16):
    link = {"num_devices": 1, "num_antennas": 1, "num_elements": num_elements}
    link |= {"ris_rician_factor": 0, "direct_gain_db": -100, "power_dbm": 50}
    ris_gym.check_system(ris_gym.Downlink(surface=GroupConnected(size=sizes[-1]), **link))
    grid = {"surface": [GroupConnected(size=size) for size in sizes]}
    return ris_experiments.sweep(
        "DownlinkSumRate", ["oracle"], grid, draws=draws, workers=0, **link
    )


if __name__ == "__main__":
    print(main())
