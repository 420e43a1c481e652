"""Print every speed ratio beside its peer. Name sections to run only those."""

import os
import platform
import sys

os.environ.update(OPENBLAS_NUM_THREADS="1", ARROW_DEFAULT_MEMORY_POOL="system")  # as the command

from bench import adaptive_speed, commands, containers, live, operators, scaling, text, whole

SECTIONS = {
    "limits": operators.limits,
    "stability": operators.stability,
    "grids": operators.off_path,
    "totals": operators.long_terms,
    "smoothers": operators.smoothers,
    "automatic": adaptive_speed.speeds,
    "others": operators.others,
    "rolling": live.rolling,
    "channels": live.channels,
    "latency": live.latency,
    "results": operators.results,
    "files": commands.files,
    "text": text.reading,
    "containers": containers.containers,
    "checks": text.inspection,
    "whole": whole.commands,
    "objects": whole.objects,
    "first": whole.first_runs,
    "startup": commands.startup,
    "memory": commands.memory,
    "threads": scaling.threads,
    "cluster": scaling.cluster,
    "long": scaling.long_run,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"no section {unknown.pop()!r}; there are {', '.join(SECTIONS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n{name}")
        SECTIONS[name]()
