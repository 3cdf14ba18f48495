"""The name of this machine's processor. A seed's result and a run's time both depend on it."""

import platform
import re
from pathlib import Path

_LINUX_INFO = Path("/proc/cpuinfo")


def processor_name() -> str:
    """Such as "AMD EPYC (family 25, model 1)". A virtual machine's brand alone says little."""
    text = _LINUX_INFO.read_text(encoding="utf-8") if _LINUX_INFO.exists() else ""
    fields = dict(re.findall(r"(?m)^(model name|cpu family|model)\s*: (.+)$", text))
    if len(fields) < 3:
        return platform.processor() or platform.machine()
    return f"{fields['model name']} (family {fields['cpu family']}, model {fields['model']})"
