"""`clean` and `fill`: a sound comes back as a sound, and a table as a table."""

import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._base.errors import DataError
from tvar_filter._data.prepared import prepare
from tvar_filter._models.tvar import TVAR
from tvar_filter._reading.options import Options, counted
from tvar_filter._reading.series import Reader
from tvar_filter._reading.sound import Sound
from tvar_filter._reading.sources import Source, open_sound
from tvar_filter._recovery import methods
from tvar_filter._recovery.order import choose_order
from tvar_filter._recovery.pieces import Piece, pieces
from tvar_filter._seasons.lengths import FEWEST_PERIODS, YEAR

from . import console, sounds
from .arguments import UsageError, reading_options
from .destinations import PICTURES, TABLES, Destinations, drawn, format_of, open_output
from .tables import TableWriter, with_times

_SOUND_ORDER = 16  # at least: damage hides the fine structure that would ask for it


@dataclass
class _Job:
    """One run of the command, and what it has found."""

    options: Namespace
    stack: ExitStack
    facts: list[dict[str, Any]] = field(default_factory=list)  # for each series
    shown: tuple[pd.Series, pd.Series] | None = None  # the first series, before and after

    def recover(
        self, name: str, y: np.ndarray, seasons: Sequence[int] = (), least_order: int = 1
    ) -> Iterator[Piece]:
        options, filled = self.options, int(np.count_nonzero(np.isnan(y)))
        facts: dict[str, Any] = {"name": name, "values": len(y), "filled": filled}
        facts |= {"repaired": 0, "recurring": 0, "noise_on_every_value": False, "clipped": 0}
        self.facts.append(facts)
        order = choose_order(y, least_order) if options.order == "auto" else options.order
        lags = {"lags": options.lags} if options.lags else {"order": order}
        # A profile that predicts nothing comes out flat, so a needless day or week does no harm.
        longest = len(y) / FEWEST_PERIODS
        calendar = [n for n in seasons if 1 < n <= longest and n != YEAR]
        season = {"auto": calendar, "none": None}.get(str(options.season), options.season)
        model = TVAR(**lags, season=season, table=options.table)
        facts["model"] = repr(model)
        method = methods.clean if options.command == "clean" else methods.fill
        if getattr(options, "remove_recurring", False):
            method = methods.clean_all
        with console.progress(len(y), f"{options.command} {name}", "values") as update:
            try:
                for piece in pieces(y, model._spec, method, options.coverage, options.workers):
                    facts["repaired"] += int(np.count_nonzero(piece.probability > 0.5))
                    facts["recurring"] += len(piece.beats)
                    facts["noise_on_every_value"] |= piece.noise[2] == 1
                    yield piece
                    update(len(piece.signal))
            except DataError as error:
                raise DataError(f"{name}: {console.reworded(str(error))}") from None

    def say(self, message: str) -> None:
        if not self.options.quiet:
            console.say(message)


def run(options: Namespace) -> int:
    out = options.out = "-" if options.out == "/dev/stdout" else options.out
    check(options)
    as_sound = bool(sounds.containers_of(out))
    kind = "" if as_sound else format_of(out, TABLES | dict.fromkeys(sounds.CONTAINERS, ""))
    picture = options.plot and format_of(options.plot, PICTURES)
    destinations = Destinations([options.file, options.table])
    for path in filter(None, (out, options.plot)):
        destinations.claim(path)
    how = reading_options(options)

    with ExitStack() as stack:
        job = _Job(options, stack)
        if as_sound:
            _sound(job, how)
        else:
            table = _table(job, options.file, how)
            TableWriter(stack, out, kind, options.command).write(table)
        if picture and job.shown:
            from tvar_filter._plotting.recovery import plot_recovery

            title = f"{PurePath(options.file).name}: {job.facts[0]['model']}, {options.command}"
            draw = partial(plot_recovery, *job.shown, title=title)
            open_output(stack, options.plot).write(drawn(picture, draw))
    if options.json:
        console.print_json(options.command, {"series": job.facts})
    elif not options.quiet:
        lines = "\n".join(_described(facts, options.command) for facts in job.facts)
        print(lines, file=sys.stderr if out == "-" else sys.stdout, flush=True)
    if written := [path for path in (out, options.plot) if path and path != "-"]:
        job.say(f"wrote {', '.join(written)}")
    return 0


def check(options: Namespace) -> None:
    if options.lags and options.order != "auto":
        raise UsageError("give --order or --lags, not both")
    if options.json and options.out == "-":
        raise UsageError("only one of --json and the table can go to standard output")
    if options.transform not in (None, "log"):
        raise UsageError(f"{options.command} gives the values back, so --transform can only be log")
    if options.missing_rows == "skip":
        raise UsageError(f"{options.command} fills the rows that have no value; it skips none")


def whole_sound(options: Namespace, how: Options) -> Sound:
    """The input, if it can be written back as a sound."""
    if (sound := open_sound(options.file)) is None:
        raise UsageError(f"{options.file} is no sound; give --out a table's name, such as out.csv")
    unusable = [f.name for f in fields(how) if getattr(how, f.name) not in (f.default, [])]
    for name in unusable + [name for name in ("by", "add_rows") if getattr(options, name)]:
        if name != "missing":
            flag = name.replace("_", "-")
            raise UsageError(f"a sound comes back whole, so --{flag} needs a table for --out")
    return sound


def _sound(job: _Job, how: Options) -> None:
    options, sound = job.options, whole_sound(job.options, how)
    coding, (frames, count) = sounds.coding_for(options.out, sound), sound.samples.shape
    channels, marks = _channels(options.column, count), [_mark(text) for text in how.missing]
    head = f"{counted(count, 'channel')}, {counted(frames, 'sample')}, {sound.rate:g} a second"
    job.say("\n  ".join([f"{options.file}: {head}, {sound.subtype}", *sound.notes]))

    samples = sound.samples.copy()
    for channel in channels:
        y = _with_gaps(sound, channel, marks)
        for piece in job.recover(f"channel {channel + 1}", y, least_order=_SOUND_ORDER):
            samples[piece.rows, channel], clipped = sounds.as_samples(piece.signal, sound)
            job.facts[-1]["clipped"] += clipped
        if options.plot and job.shown is None:
            before, after = (pd.Series(a, copy=False) for a in (y, samples[:, channel]))
            before.name, before.attrs["rate"] = f"channel {channel + 1}", sound.rate
            job.shown = before, after
    sounds.write_sound(open_output(job.stack, options.out), samples, sound, coding)


def _channels(chosen: list[str], count: int) -> list[int]:
    for text in chosen:
        if not (text.isdecimal() and 1 <= int(text) <= count):
            raise UsageError(f"there is no channel {text}; the sound has {count}")
    return sorted({int(text) - 1 for text in chosen} or range(count))


def _mark(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise UsageError(f"in a sound --missing is a sample's value, not {text!r}") from None


def _with_gaps(sound: Sound, channel: int, marks: list[float]) -> np.ndarray:
    """The channel in a type as small as it can be, with NaN where a sample is no number."""
    y = sound.samples[:, channel]
    gaps = np.isinf(y)
    for mark in marks:
        gaps |= y == mark
    return np.where(gaps, np.float32("nan"), y) if gaps.any() else y


def _table(job: _Job, source: Source, how: Options) -> pd.DataFrame:
    options = job.options
    reader = Reader(source, how, options.column, not options.column, by=options.by)
    if not options.by:
        return _columns(job, reader, "")
    key = reader.table.names[reader.by[0]] or "series"
    parts = {label: _columns(job, part, f"{label}.") for label, part in reader.groups()}
    return pd.concat(parts, names=[key]).reset_index(key).reset_index(drop=True)


def _columns(job: _Job, reader: Reader, prefix: str) -> pd.DataFrame:
    """The times, each series under its own name, and then what is known of each."""
    signals: dict[str, pd.Series] = {}
    others: dict[str, pd.Series] = {}
    for column in reader.columns:
        if (reading := reader.read(column)).doubt:
            raise DataError(reading.doubt)
        # The advice to filter a price's changes is not for these commands.
        reading.notes = [note for note in reading.notes if "--transform" not in note]
        job.say(reading.describe())
        name = reader.table.names[column] or f"column{column + 1}"
        name += f".{column + 1}" * (name in ("time", "row", *signals))
        series, logarithms = prepare(reading.series), reading.original is not None
        line, values = series.timeline, series.values
        given = values if reading.original is None else line.on_steps(reading.original)
        if job.options.add_rows:
            if line.times is None:
                raise UsageError("--add-rows needs a column of dates or times")
            line = line.without_gaps
        parts = list(job.recover(prefix + name, values, line.seasons()))
        signal, lower, upper, probability = (
            np.concatenate([getattr(part, kind) for part in parts])
            for kind in ("signal", "lower", "upper", "probability")
        )
        found = {"": signal, "_lower": lower, "_upper": upper}
        if logarithms:
            found = {k: np.where(upper > lower, np.exp(v), given) for k, v in found.items()}
        if job.options.command == "clean":
            found["_probability"] = probability
        columns = {k: pd.Series(line.on_rows(v), line.index) for k, v in found.items()}
        signals[name] = columns.pop("")
        others |= {name + kind: column for kind, column in columns.items()}
        before = pd.Series(line.on_rows(given), line.index, name=name)
        job.shown = job.shown or (before, signals[name])
    # A column that the file already had under such a name keeps it.
    columns = signals | {name + "_" * (name in signals): own for name, own in others.items()}
    # A time that comes twice is one row where its values agree, and two where they differ.
    index = max((own.index for own in signals.values()), key=len)
    for name, own in columns.items():
        columns[name] = (
            own if len(own) == len(index) else own[~own.index.duplicated()].reindex(index)
        )
    return with_times(pd.DataFrame(columns))


def _described(facts: dict[str, Any], command: str) -> str:
    done = [f"{facts['filled']:,} filled"]
    if command == "clean":
        done.append(f"{facts['repaired']:,} repaired")
    elif not facts["filled"]:
        done.append("as none is missing (--missing names a mark, and --add-rows adds absent times)")
    done += ["noise taken off every value"] * facts["noise_on_every_value"]
    if facts["recurring"]:
        done.append(
            f"{facts['recurring']:,} recurring impulses left (--remove-recurring takes them)"
        )
    done += [f"{facts['clipped']:,} clipped at full scale"] * bool(facts["clipped"])
    return f"{facts['name']}: {facts['model']}, {facts['values']:,} values, {', '.join(done)}"
