"""The benchmarks behind docs/performance.md. They need the `benchmark` extra."""

import argparse
import os
import platform

import checks
import scale
import speed
from threadpoolctl import threadpool_info

PARTS = ("speed", "checks", "start", "memory")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--no-exspy", action="store_true", help="skip eXSpy, which takes minutes")
    parser.add_argument("--folder", help="where to write the 8.4 GB maps, one at a time")
    arguments = parser.parse_args()
    kernels = {library.get("architecture") for library in threadpool_info()} - {None}
    print(f"{platform.platform()}, {os.cpu_count()} cores, BLAS kernels {', '.join(kernels)}\n")
    parts = {
        "speed": lambda: speed.run(not arguments.no_exspy),
        "checks": checks.run,
        "start": scale.start_up,
        "memory": lambda: scale.memory(arguments.folder),
    }
    for part in [arguments.only] if arguments.only else PARTS:
        parts[part]()
        print()


if __name__ == "__main__":
    main()
