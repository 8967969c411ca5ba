"""Prints a command's time and peak memory as JSON. Usage: usage.py COMMAND...

A child's peak starts from its parent's, so the parent has to be as small as this one.
"""

import json
import resource
import subprocess
import sys
import time

began = time.perf_counter()
subprocess.run(sys.argv[1:], capture_output=True, check=True)
seconds = time.perf_counter() - began
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps({"seconds": seconds, "cpu": usage.ru_utime + usage.ru_stime, "peak_bytes": peak}))
