"""`tvar-filter stream`: a row for each value as it comes, and a state that outlives a kill."""

import os
import stat
import sys
from argparse import Namespace
from contextlib import nullcontext, suppress

from tvar_filter._model import TVAR
from tvar_filter._resuming import load_stream
from tvar_filter._running.stream import Stream
from tvar_filter._spec.arguments import to_settings

from . import interrupts
from .arguments import UsageError, model_settings, run_settings
from .console import say
from .destinations import Destinations, is_pipe
from .stream_input import LineReader, arrivals
from .tables import number_cells, text_cell


def run(options: Namespace) -> int:
    if options.replay and not options.state:
        raise UsageError("--replay needs --state")
    if options.state:
        if is_pipe(options.state):
            raise UsageError(f"--state must be a file, not {options.state}")
        Destinations(["-", options.table]).claim(options.state)
    stream = _open_stream(options)
    if sys.stdin.isatty():
        say("reading one value a line from the keyboard; Ctrl-D ends")
    reader = LineReader(options)
    to_skip = stream.count if options.replay else 0
    written = saved = stream.count
    needs_header = not (stream.count and _appends_to_file())
    try:
        for lines in arrivals(sys.stdin.buffer):
            for time, value, exog in filter(None, map(reader.read, lines)):
                if stream.count == 0 and exog:  # their names are known from the header on
                    stream = stream.model.stream(**run_settings(options), exog=list(exog))
                if to_skip:
                    to_skip -= 1
                    continue
                # The start-up's last value may compile, which is too long to hold Ctrl-C for.
                with interrupts.held() if stream.ready else nullcontext():
                    row = stream.update(value, exog or None).to_dict()
                    first = {"row": str(stream.count)}
                    first |= {"time": text_cell(time)} if reader.time_columns else {}
                    if needs_header:
                        print(",".join(map(text_cell, [*first, *row])))
                        needs_header = False
                    print(",".join([*first.values(), *number_cells([*row.values()])]), flush=True)
                    written = stream.count
            if options.state and written > saved:
                with interrupts.held():
                    stream.save(options.state)
                    saved = written
    finally:
        # The state never runs ahead of the output, so a resumed stream loses no row.
        if options.state and saved < written == stream.count:
            stream.save(options.state)
            saved = written
        if options.state and saved:
            say(f"{options.state} holds the state after value {saved}")
    if to_skip:
        raise ValueError(f"with --replay the input must hold the {saved} values already seen")
    return 0


def _open_stream(options: Namespace) -> Stream:
    settings, run = model_settings(options), run_settings(options)
    if not options.state or not os.path.exists(options.state):
        return TVAR(1 if options.order is None else options.order, **settings).stream(**run)
    stream = load_stream(options.state, table=settings.pop("table", None))
    stored = to_settings(stream._spec)
    stored |= stored.pop("parameters") | {name: getattr(stream, name) for name in run}
    if "particles" in run:  # the filter rounds their number
        run["particles"] = stream.model.stream(particles=run["particles"]).particles
    for name, value in ({"order": options.order} | settings | run).items():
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


def _appends_to_file() -> bool:
    with suppress(OSError, ValueError):
        status = os.fstat(sys.stdout.fileno())
        return stat.S_ISREG(status.st_mode) and status.st_size > 0
    return False
