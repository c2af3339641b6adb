"""Run the three papers' experiments, with the published method and our default side by side.

    python tools/reproduce_papers.py --out FOLDER [--quick] [--northridge CATALOGUE]

The folder gets a PNG for each figure, and `claims.md`, which sets what each paper says against
what was measured.
"""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from papers import bounds, cauchy, djuric, gencaga, northridge
from papers.common import Experiment, claims_table, save, warm_up
from tqdm import tqdm


def run(experiments: list[Experiment], folder: Path) -> str:
    warm_up()  # once, so that the workers find the compiled code on disk
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    pool = ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))
    claims = []
    try:
        futures = [[pool.submit(job) for job in experiment.jobs] for experiment in experiments]
        with tqdm(total=sum(map(len, futures)), unit=" runs", disable=None) as bar:
            for experiment, pending in zip(experiments, futures, strict=True):
                results = []
                for future in pending:
                    results.append(future.result())
                    bar.update()
                figures, found = experiment.report(results)
                for name, figure in figures.items():
                    save(figure, folder / f"{name}.png")
                claims += found
    finally:
        pool.shutdown(cancel_futures=True)
    return claims_table(claims)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--quick", action="store_true", help="2 realizations, for a smoke test")
    parser.add_argument("--northridge", type=Path, metavar="CATALOGUE", help="SCEDC's 3,000 events")
    options = parser.parse_args()
    experiments = [e for m in (gencaga, bounds) for e in m.experiments(options.quick)]
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        if options.northridge:
            experiments += northridge.experiments(options.northridge)
    except (OSError, ValueError) as error:
        sys.exit(str(error))
    if not options.northridge:
        print("Northridge is left out: give its catalogue with --northridge.", file=sys.stderr)
    experiments += [e for m in (djuric, cauchy) for e in m.experiments(options.quick)]
    table = run(experiments, options.out)
    if options.quick:
        table += "\nA quick run has too few realizations for these verdicts to count.\n"
    (options.out / "claims.md").write_text(table, encoding="utf-8")
    print(table)


if __name__ == "__main__":
    main()
