"""The hardware that published times were measured on."""

import platform
import re
from pathlib import Path


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return model[1] if model else platform.processor() or platform.machine()


def machine() -> str:
    """Rows from two machines do not join: their times differ, and so may their oracles."""
    return f"{processor()}, {platform.system()}"
