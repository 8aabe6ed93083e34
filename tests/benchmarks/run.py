"""The benchmarks behind docs/performance.md. They need the `benchmark` extra."""

import argparse
import os
import platform

import batch
import blocks
import checks
import denoising
import explorer
import scale
import speed
import start
from threadpoolctl import threadpool_info
from workloads import LOW_LOSSES

PARTS = ("speed", "blocks", "checks", "start", "memory", "denoise", "batch", "explorer")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS, help="run these parts")
    parser.add_argument(
        "--quick",
        action="store_true",
        help="two rounds instead of four, no eXSpy, no single worker, and memory only for .zspy",
    )
    parser.add_argument("--low-loss", choices=LOW_LOSSES, nargs="+", default=LOW_LOSSES)
    parser.add_argument("--no-exspy", action="store_true", help="skip eXSpy, which takes minutes")
    parser.add_argument("--folder", help="where to write the 8.4 GB maps, one at a time")
    arguments = parser.parse_args()
    kernels = {library.get("architecture") for library in threadpool_info()} - {None}
    print(f"{platform.platform()}, {os.cpu_count()} cores, BLAS kernels {', '.join(kernels)}\n")
    quick = arguments.quick
    parts = {
        "speed": lambda: speed.run(not (arguments.no_exspy or quick), quick, arguments.low_loss),
        "blocks": blocks.run,
        "checks": checks.run,
        "start": start.run,
        "memory": lambda: scale.memory(arguments.folder, quick),
        "denoise": lambda: denoising.run(arguments.folder, quick),
        "batch": batch.run,
        "explorer": explorer.run,
    }
    for part in arguments.only:
        parts[part]()
        print()


if __name__ == "__main__":
    main()
