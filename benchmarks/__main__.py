"""`make bench`, or `python -m benchmarks NAME` for one. The exit status is 1 after a miss."""

import importlib
import sys
import tempfile
from pathlib import Path

NAMES = ("irradiation", "thermal_image", "flight", "dense_cloud", "orientations", "web_map")


def main() -> int:
    missed = False
    for name in sys.argv[1:] or NAMES:
        with tempfile.TemporaryDirectory() as scratch:
            for figure in importlib.import_module(f"benchmarks.{name}").figures(Path(scratch)):
                verdict = {None: "", True: "met", False: "MISSED"}[figure.met]
                target = f"target {figure.target}: {verdict}" if figure.target else ""
                print(f"{figure.name:<62}{figure.measured:>18}  {target}", flush=True)
                missed |= figure.met is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
