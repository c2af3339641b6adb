"""One series' tables and pictures, written to their files."""

from contextlib import ExitStack

from .analysis import Report
from .destinations import open_output
from .tables import TableWriter


def write_report(
    report: Report, paths: dict[str, str], formats: dict[str, str], command: str
) -> None:
    with ExitStack() as stack:
        for name, path in paths.items():
            if name in report.pictures:
                open_output(stack, path).write(report.pictures[name])
            else:
                writer = TableWriter(stack, path, formats[name], command if name == "out" else name)
                writer.write(report.tables[name], report.rows if name == "out" else None)
