"""Peak resident memory, on Linux and macOS."""

import resource
import sys


def peak_megabytes():
    """Of this process, or of its largest child if that was larger; imports included."""
    usage = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return max(u.ru_maxrss for u in usage) * (1 if sys.platform == "darwin" else 1024) / 1e6
