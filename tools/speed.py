"""Print every speed figure beside its target. Run it on a quiet machine.

python tools/speed.py [table] [filter] [commands]
"""

import importlib
import multiprocessing
import sys

GROUPS = ("table", "filter", "commands")


def report(group: str) -> None:
    print(f"\n| {group.title()} | Measured | Target |\n|---|---|---|")
    for what, figure, target in importlib.import_module(f"speed_{group}").measure():
        print(f"| {what} | {float(f'{figure:.3g}'):,g} | {target} |", flush=True)


def main() -> None:
    groups = sys.argv[1:] or GROUPS
    if not set(groups) <= set(GROUPS):
        sys.exit(__doc__)
    for group in groups:  # each in a fresh process, since the unit depends on the allocator's past
        process = multiprocessing.get_context("spawn").Process(target=report, args=(group,))
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(process.exitcode)


if __name__ == "__main__":
    main()
