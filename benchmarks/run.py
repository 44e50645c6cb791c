"""Measure `find_saddle` against its peers and its targets; docs/benchmarks.md gives the method.

    pip install -e ".[benchmark]"
    python benchmarks/run.py [SECTION ...] [--starts N]

The report is Markdown, on standard output.
"""

import argparse
import os
import platform
import sys
from importlib.metadata import version
from importlib.util import find_spec

SECTIONS = ("peers", "time", "hiosd", "landscapes", "scaling")


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure find_saddle against its peers.")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default all")
    parser.add_argument("--starts", type=int, default=5, help="random starts for each problem")
    arguments = parser.parse_args()
    chosen = arguments.sections or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}; choose from {', '.join(SECTIONS)}")
    if arguments.starts < 1:
        parser.error("--starts must be 1 or more")
    peers = ["ase", "sella"] if {"peers", "time"} & set(chosen) else ["ase"]
    if missing := [name for name in peers if not find_spec(name)]:
        sys.exit(f'{" and ".join(missing)} not found; run: pip install -e ".[benchmark]"')

    # Threads that wait for work would count as CPU time. This must precede NumPy's import.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    import sections

    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", *peers))
    print(f"Python {platform.python_version()} on {platform.machine()}; {packages}")
    for name in chosen:
        print(f"\n## {name}", flush=True)
        getattr(sections, name)(arguments.starts)


if __name__ == "__main__":
    main()
