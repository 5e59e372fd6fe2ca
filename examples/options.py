"""The two options that every example takes."""

import argparse
from pathlib import Path


def parse_options(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a short, coarse run")
    parser.add_argument("--output", type=Path, default=Path("output"), help="the folder for files (default: output)")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    return options
