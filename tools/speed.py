"""Print every speed figure. Run it on a quiet machine.

python tools/speed.py [table] [filter] [commands]
"""

import importlib
import multiprocessing
import sys

from timing import print_rows

GROUPS = ("table", "filter", "commands")


def report(group: str) -> None:
    print_rows(group.title(), importlib.import_module(f"speed_{group}").measure())


def main() -> None:
    groups = sys.argv[1:] or GROUPS
    if not set(groups) <= set(GROUPS):
        sys.exit(__doc__)
    # Each in a fresh process, so that none inherits another's allocator or threads.
    for group in groups:
        process = multiprocessing.get_context("spawn").Process(target=report, args=(group,))
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(process.exitcode)


if __name__ == "__main__":
    main()
