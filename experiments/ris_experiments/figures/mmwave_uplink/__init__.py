"""The figures of Cao, Lv, Lin and Ni on the latency-constrained mmWave uplink."""

from ris_experiments.figures.mmwave_uplink import one_user, two_users
from ris_experiments.figures.model import Paper

PAPER = Paper(
    "mmwave-uplink",
    "Delay-Constrained Joint Power Control, User Detection and Passive Beamforming in Intelligent "
    "Reflecting Surface-Assisted Uplink mmWave System",
    "Cao, Lv, Lin and Ni",
    full_draws=500,
    figures=[*one_user.FIGURES, *two_users.FIGURES],
    note=(
        "The paper's text gives neither the number of draws nor the range of most axes, so those "
        "are our choice. Powers are averaged in dBm. LoS is a user in sight of the access point, "
        "and OLoS a blocked one.\n\n"
        "As the paper states them, CCMO solves each round's problem fully and SDR takes the top "
        "eigenvector. ADMM and that CCMO get at most 50 rounds. ADMM has the sign of its "
        "projection "
        "[corrected](../systems/mmwave-uplink.md#departures-from-the-paper), and Figure 4 also "
        "shows it as printed. Every method returns its best iterate. SDR has fewer draws, so "
        "its power is shown only as a paired difference."
    ),
)
