"""Times talweg beside its peers, and prints the tables of docs/performance.md."""

import argparse
import contextlib
import importlib
import platform
import sys
import traceback
from importlib import metadata

from tables import hardware, publish
from timing import QUICK, Effort, timed

import talweg

SUITES = ["workloads", "functions", "scale", "costs"]
PACKAGES = ["numpy", "scipy", "nlopt", "iminuit", "lmfit", "highspy", "jax", "optimistix"]


def describe_machine():
    build = talweg.build_info()
    versions = [f"talweg {build['version']}", f"Python {platform.python_version()}"]
    for package in PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return f"{hardware()}; {build['simd']} and {build['threads']} threads.\n{', '.join(versions)}."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true", help="also put the tables on that page")
    mode.add_argument("--quick", action="store_true", help="only check that everything runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")

    def run(suite):
        effort = QUICK if arguments.quick else Effort()
        for name, text in importlib.import_module(f"suite_{suite}").run(effort):
            publish(name, text, arguments.write)

    publish("machine", describe_machine(), arguments.write)
    failed = []
    for suite in arguments.suites or SUITES:
        try:
            print(f"{suite} took {timed(lambda s=suite: run(s))[0]:.0f} s", file=sys.stderr)
        except Exception:  # The other suites are still worth their minutes.
            traceback.print_exc()
            failed.append(suite)
    return f"failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())
