"""Print every speed figure beside its target. Run it on a quiet machine.

python tools/speed.py [table] [filter] [commands]
"""

import importlib
import sys

GROUPS = ("table", "filter", "commands")


def main() -> None:
    groups = sys.argv[1:] or GROUPS
    if not set(groups) <= set(GROUPS):
        sys.exit(__doc__)
    for group in groups:
        print(f"\n| {group.title()} | Measured | Target |\n|---|---|---|")
        for what, figure, target in importlib.import_module(f"speed_{group}").measure():
            shown = f"{float(f'{figure:.3g}'):,g}"
            print(f"| {what} | {shown} | {target} |", flush=True)


if __name__ == "__main__":
    main()
