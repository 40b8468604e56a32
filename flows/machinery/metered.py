"""`python metered.py GB SECONDS RESULT COMMAND...`: run a command within limits, and write what it took as JSON.

It is a small process of its own because a child starts with its parent's peak of memory.
"""

import json
import resource
import subprocess
import sys
from pathlib import Path


def main(gigabytes: str, seconds: str, result: str, *command: str) -> None:
    for kind, most in ((resource.RLIMIT_DATA, int(float(gigabytes) * 1e9)), (resource.RLIMIT_CPU, int(float(seconds)))):
        hard = resource.getrlimit(kind)[1]
        resource.setrlimit(kind, (most if hard == resource.RLIM_INFINITY else min(most, hard), hard))
    status = subprocess.call(command)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    Path(result).write_text(json.dumps({"status": status, "seconds": used.ru_utime + used.ru_stime, "memory": peak}))


if __name__ == "__main__":
    main(*sys.argv[1:])
