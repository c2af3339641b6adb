"""`tvar-filter stream`: a row for each value as it comes, and a state that outlives a kill."""

import errno
import os
import stat
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, Any

import pandas as pd

from tvar_filter._base.errors import DataError, ReadError
from tvar_filter._reading.numbers import Watchful
from tvar_filter._running import checkpoint
from tvar_filter._running.step import Step
from tvar_filter._running.stream import Stream
from tvar_filter._spec.arguments import to_settings
from tvar_filter._workflows.resuming import load_stream

from . import interrupts
from .arguments import UsageError, model_settings, run_settings
from .console import say
from .models import model_of
from .outputs import Outputs, is_pipe
from .stream_input import LineReader, Row, Seen
from .tables import number_cells, text_cell


def run(options: Namespace) -> int:
    outputs = Outputs(options)
    if not options.state:
        if options.replay:
            raise UsageError("--replay needs --state")
        return _filter(options, model_of(options).stream(**_settings(options)), Seen(None, 0))
    if is_pipe(options.state):
        raise UsageError(f"--state must be a file, not {options.state}")
    outputs.claim(options.state)
    with exclusive(options.state):
        if os.path.exists(options.state):
            stream, record = (
                _resumed_stream(options),
                checkpoint.read(options.state)[1].get("input"),
            )
        else:
            stream, record = model_of(options).stream(**_settings(options)), None
        _end_torn_row()
        return _filter(options, stream, Seen(record, stream.count))


def _filter(options: Namespace, stream: Stream, seen: Seen) -> int:
    if sys.stdin.isatty():
        say("reading one value a line from the keyboard; Ctrl-D ends")
    reader, unmarked = LineReader(options), float if "none" in options.missing else Watchful(say)
    written = saved = stream.count
    needs_header = not (stream.count and _appended_bytes())

    def save() -> None:
        nonlocal saved
        # The state never runs ahead of the output, so a resumed stream loses no row.
        if options.state and saved < written == stream.count:
            stream._save(options.state, input=seen.to_dict())
            saved = written

    try:
        rows = reader.rows(sys.stdin.buffer)
        for piece in _pieces(seen.unseen(rows) if options.replay else rows):
            if stream.count == 0 and piece[0].exog:  # their names are known from the header on
                stream = stream.model.stream(**_settings(options), exog=list(piece[0].exog))
            # The start-up's last value may compile, which is too long to hold Ctrl-C for.
            with interrupts.held() if stream.ready else nullcontext():
                taken = [row._replace(value=unmarked(row.value)) for row in piece]
                for count, time, step in _steps(stream, taken, options.keep_going):
                    numbers, cells = step.to_dict(), {"row": str(count)}
                    cells |= {"time": text_cell(time)} if reader.time_columns else {}
                    cells |= zip(numbers, number_cells([*numbers.values()]), strict=True)
                    cells |= {"alarm": str(int(step.alarm))} if options.alarms else {}
                    if needs_header:
                        print(",".join(map(text_cell, cells)))
                        needs_header = False
                    print(",".join(cells.values()))
                sys.stdout.flush()
                for row in piece if options.state else ():
                    seen.add(row)
                written = stream.count
            with interrupts.held():
                save()
    finally:
        save()
        if options.state and saved:
            say(f"{options.state} holds the state after value {saved}")
    return 0


def _pieces(rows: Iterator[Row | None]) -> Iterator[list[Row]]:
    """The rows that came together. Those before a faulty line are still answered."""
    piece: list[Row] = []
    try:
        for row in rows:
            if row is not None:
                piece.append(row)
            elif piece:
                yield piece
                piece = []
    except ReadError:
        if piece:
            yield piece
        raise


def _steps(stream: Stream, rows: list[Row], keep_going: bool) -> Iterator[tuple[int, str, Step]]:
    """For each new row, the stream's count after it, its time as written, and its estimates."""
    if not rows[0].time:
        for row in rows:
            step = stream.update(row.value, row.exog or None)
            yield stream.count, row.time, step
        return

    times, values, exog = zip(*rows, strict=True)
    labels = pd.Index(times, object, name="time")
    with suppress(ValueError):
        labels = pd.to_numeric(labels)
    written = dict(zip(labels, times, strict=True))
    regressors = {name: [each[name] for each in exog] for name in exog[0]} or None
    try:
        for count, label, step in stream._steps(pd.Series(values, labels), regressors):
            yield count, written[label], step
    except DataError as error:
        if not keep_going:
            raise
        if len(rows) == 1:
            say(f"tvar-filter: {error}; left out")
        for row in rows if len(rows) > 1 else ():
            yield from _steps(stream, [row], keep_going)


def _settings(options: Namespace) -> dict[str, Any]:
    rate = options.false_alarm_rate
    return run_settings(options) | ({} if rate is None else {"false_alarm_rate": rate})


def _resumed_stream(options: Namespace) -> Stream:
    settings, run = model_settings(options), _settings(options)
    stream = load_stream(options.state, table=settings.pop("table", None))
    stored, paper = to_settings(stream._spec), stream._spec.paper
    stored |= stored.pop("parameters") | {name: getattr(stream, name) for name in run}
    stored |= {"method": paper and paper.name, "lags": list(stream._spec.lags)}
    if paper and options.method in (None, paper.name):  # whose settings are not the options' own
        settings.pop("glitches", None)
        given = Namespace(**vars(options) | {"method": paper.name, "table": stream._spec.table})
        given.noise = given.noise or stored["noise"]
        if settings.keys() - {"noise"}:
            asked = to_settings(model_of(given, stream._spec.order)._spec)["parameters"]
            stored |= {k: settings[k] for k in settings.keys() & asked if asked[k] == stored[k]}
    wanted = {"method": options.method, "order": options.order} | settings | run
    for name, value in wanted.items():
        theirs = stored.get(name)
        if value is not None and value != (theirs["kind"] if isinstance(theirs, dict) else theirs):
            raise UsageError(
                f"{options.state} was started with another {name}; leave that option out to "
                "resume, or give a new --state"
            )
    if len(options.exog) != len(names := stream._options.exog_labels):
        had = " ".join(f"--exog {name}" for name in names) or "no --exog"
        raise UsageError(f"{options.state} was started with {had}; give the same to resume")
    say(f"resuming from value {stream.count + 1}; {options.state} has seen {stream.count}")
    return stream


def _appended_bytes() -> int:
    """The size of the file that standard output goes to, if it goes to one."""
    with suppress(OSError, ValueError):
        status = os.fstat(sys.stdout.fileno())
        return status.st_size if stat.S_ISREG(status.st_mode) else 0
    return 0


def _end_torn_row() -> None:
    """A kill or a full disk may have cut the output's last row short."""
    if not (size := _appended_bytes()):
        return
    # Where the file cannot be read back, an empty line is the lesser harm.
    with suppress(OSError), open(f"/dev/fd/{sys.stdout.fileno()}", "rb") as file:
        file.seek(size - 1)
        if file.read(1) == b"\n":
            return
        say("the output's last row is cut short, so do not trust it; going on below it")
    print(flush=True)


@contextmanager
def exclusive(state: str) -> Iterator[None]:
    """Lock a file beside the state, which itself is replaced at each save. A kill unlocks it."""
    target = Path(os.path.realpath(state))
    path = target.with_name(f".{target.name[:200]}.lock")
    while True:
        with path.open("ab") as file:
            if not _lock(file):
                raise UsageError(f"{state} is in use by another command; give each its own --state")
            if not (path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())):
                continue  # its last holder removed it meanwhile
            try:
                yield
            finally:
                if sys.platform == "win32":  # which removes no open file
                    file.close()
                with suppress(OSError):
                    path.unlink()
            return


def _lock(file: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some network file systems have no locks
        return error.errno not in (errno.EACCES, errno.EAGAIN, errno.EDEADLK)
    return True
