"""The largest inputs that are accepted. Each is checked before anything is allocated."""

MAX_DEVICES = 4096
MAX_ANTENNAS = 1024
MAX_ELEMENTS = 16384
MAX_PHASE_BITS = 8
MAX_HORIZON = 100_000
MAX_PILOT_SLOTS = 1024
MAX_CSI_DELAY = 1000
MAX_ENVS = 65536
MAX_THREADS = 256

MAX_INSTANCE_ENTRIES = 2**23
"""Channel coefficients in one instance."""

MAX_BATCH_ENTRIES = 2**26
"""Channel coefficients or observed numbers held by one batch of environments."""

AMPLITUDE_RANGE = (1e-30, 1e30)
"""Where the largest channel amplitude of each device must lie, so that no square overflows."""

MAX_FILE_ENTRIES = 2**28
"""Numbers in one variable of a channel file, and in all the links that are loaded: 4 GiB."""

MAX_FILE_SAMPLES = 10_000_000
MAX_TEXT_BYTES = 2**28
MAX_MAPPING_LENGTH = 1000

MAX_SITE_USERS = 1_000_000
MAX_RAYS = 10_000
"""For one user, on one link."""

MAX_SITE_RAYS = 2**24
"""A link's users times its longest list of rays: 1.1 GiB."""

MAX_RAY_GAIN = 1e12
