"""The command line of a benchmark that has several parts."""

import argparse
from collections.abc import Callable, Mapping

import pandas as pd


def run_parts(description: str, parts: Mapping[str, Callable[..., pd.DataFrame]]) -> None:
    """Print the table of each part that the command line names, or of all."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--size", type=int)
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"{unknown.pop()!r} is no part: choose from {', '.join(parts)}")
    for name in options.parts or parts:
        print(parts[name].__doc__, flush=True)
        table = parts[name](options.size) if options.size else parts[name]()
        print(table.to_string(float_format="{:.3g}".format), end="\n\n")
