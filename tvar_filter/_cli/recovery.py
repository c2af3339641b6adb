"""`clean` and `fill`: a sound comes back as a sound, and a table as a table."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._base.errors import DataError
from tvar_filter._data.later import same_rows
from tvar_filter._data.prepared import prepare
from tvar_filter._models.tvar import TVAR
from tvar_filter._plotting.recovery import plot_recovery
from tvar_filter._reading.options import counted
from tvar_filter._reading.recordings import Sound
from tvar_filter._reading.series import Reader
from tvar_filter._reading.sources import open_sound
from tvar_filter._recovery import methods
from tvar_filter._recovery.order import choose_order
from tvar_filter._recovery.pieces import Piece, Recovered, pieces
from tvar_filter._seasons.lengths import FEWEST_PERIODS, YEAR

from . import console, joint, sounds
from .arguments import UsageError, reading_options
from .inputs import by_name, on_every_step
from .outputs import TABLES, Formats, Outputs, Report
from .tables import stacked, with_times

_SOUND_ORDER = 16  # at least: damage hides the fine structure that would ask for it


def run(options: Namespace) -> int:
    if options.joint:
        joint.check(options)
    if options.transform not in (None, "log"):
        raise UsageError(f"{options.command} gives the values back, so --transform can only be log")
    if options.missing_rows == "skip":
        raise UsageError(f"{options.command} fills the rows that have no value; it skips none")
    outputs = Outputs(options, TABLES | dict.fromkeys(sounds.CONTAINERS, "sound"))
    sound = _whole_sound(options) if outputs.formats["out"] == "sound" else None
    if options.joint:
        report = _together(options, outputs.formats, sound)
    else:
        report = _Apart(options).report(outputs.formats, sound)
    report.text *= not options.quiet
    outputs.deliver(report)
    return 0


def _whole_sound(options: Namespace) -> Sound:
    """The input, if it can be written back as a sound."""
    file, how = options.files[0], reading_options(options)
    if (sound := open_sound(file)) is None:
        raise UsageError(f"{file} is no sound; give --out a table's name, such as out.csv")
    unusable = [f.name for f in fields(how) if getattr(how, f.name) not in (f.default, [])]
    for name in unusable + [name for name in ("by", "add_rows") if getattr(options, name)]:
        if name != "missing":
            flag = name.replace("_", "-")
            raise UsageError(f"a sound comes back whole, so --{flag} needs a table for --out")
    sounds.coding_for(options.out, sound)
    return sound


def _together(options: Namespace, formats: Formats, sound: Sound | None) -> Report:
    found, readings, report = joint.modelled(options, options.files[0])
    report.facts["filled"] = int(found.y.isna().to_numpy().sum())
    if sound:
        samples, channels = sound.samples.copy(), [r.column - 1 for r in readings.values()]
        filled = sounds.as_samples(found.signal.to_numpy(), sound)[0]
        samples[:, channels] = np.where(found.y.isna(), filled, samples[:, channels])
        report.files["out"] = sounds.recoded(samples, sound, options.out)
    else:
        parts = {"": found.signal, "_lower": found.lower, "_upper": found.upper}
        own = {
            name: pd.DataFrame({k: part[name] for k, part in parts.items()}) for name in readings
        }
        if options.transform:
            own = {name: _exponentiated(own[name], readings[name].original) for name in own}
        report.tables["out"] = _side_by_side(own)
    return report.draw(formats, plot=found.plot)


class _Apart:
    """Takes each series alone, piece by piece, since a sound may be hours long."""

    def __init__(self, options: Namespace) -> None:
        self.options, self.file = options, options.files[0]
        self.facts: list[dict[str, Any]] = []  # for each series
        self.shown: list[pd.Series] = []  # the first series, before and after

    def report(self, formats: Formats, sound: Sound | None) -> Report:
        command = self.options.command
        files, tables = ({"out": self._sound(sound)}, {}) if sound else ({}, {"out": self._table()})
        text = "\n".join(_described(facts, command) for facts in self.facts)
        title = f"{PurePath(self.file).name}: {self.facts[0]['model']}, {command}"
        report = Report({"series": self.facts}, text, tables, files)
        return report.draw(formats, plot=partial(plot_recovery, *self.shown, title=title))

    def _sound(self, sound: Sound) -> list[bytes]:
        options, (frames, count) = self.options, sound.samples.shape
        channels, marks = _channels(options.column, count), [*map(_mark, options.missing)]
        head = f"{counted(count, 'channel')}, {counted(frames, 'sample')}, {sound.rate:g} a second"
        console.note(options, "\n  ".join([f"{self.file}: {head}, {sound.subtype}", *sound.notes]))
        samples = sound.samples.copy()
        for channel in channels:
            name, y = f"channel {channel + 1}", _with_gaps(sound.samples[:, channel], marks)
            for piece in self._pieces(name, y, self._model(y, least_order=_SOUND_ORDER)):
                samples[piece.rows, channel], clipped = sounds.as_samples(piece.signal, sound)
                self.facts[-1]["clipped"] += clipped
            if options.plot and not self.shown:
                self.shown = [pd.Series(a, name=name, copy=False) for a in (y, samples[:, channel])]
                self.shown[0].attrs["rate"] = sound.rate
        return sounds.recoded(samples, sound, options.out)

    def _table(self) -> pd.DataFrame:
        options, how = self.options, reading_options(self.options)
        reader = Reader(self.file, how, options.column, not options.column, by=options.by)
        if not options.by:
            return self._columns(reader, "")
        parts = {label: self._columns(part, f"{label}.") for label, part in reader.groups()}
        return stacked(parts, reader.table.names[reader.by[0]] or "series")

    def _columns(self, reader: Reader, prefix: str) -> pd.DataFrame:
        options, own = self.options, {}
        for name, reading in by_name(reader).items():
            # The advice to filter a price's changes is not for these commands.
            reading.notes = [note for note in reading.notes if "--transform" not in note]
            console.note(options, reading.describe())
            series = on_every_step(reading.series) if options.add_rows else prepare(reading.series)
            model = self._model(series.values, series.timeline.seasons())
            parts = list(self._pieces(prefix + name, series.values, model))
            found = Recovered(series, model._spec, parts, options.coverage)
            table = pd.DataFrame({"": found.signal, "_lower": found.lower, "_upper": found.upper})
            own[name] = _exponentiated(table, reading.original) if options.transform else table
            if options.command == "clean":
                own[name]["_probability"] = found.probability
            self.shown = self.shown or [
                _on(table.index, reading.original).rename(name),
                own[name][""],
            ]
        return _side_by_side(own)

    def _model(self, y: np.ndarray, seasons: Sequence[int] = (), least_order: int = 1) -> TVAR:
        options = self.options
        order = choose_order(y, least_order) if options.order == "auto" else options.order
        lags = {"lags": options.lags} if options.lags else {"order": order}
        # A profile that predicts nothing comes out flat, so a needless day or week does no harm.
        longest = len(y) / FEWEST_PERIODS
        calendar = [n for n in seasons if 1 < n <= longest and n != YEAR]
        season = {"auto": calendar, "none": None}.get(str(options.season), options.season)
        return TVAR(**lags, season=season, table=options.table)

    def _pieces(self, name: str, y: np.ndarray, model: TVAR) -> Iterator[Piece]:
        options, filled = self.options, int(np.count_nonzero(np.isnan(y)))
        facts: dict[str, Any] = {"name": name, "values": len(y), "filled": filled}
        facts |= {"repaired": 0, "recurring": 0, "noise_on_every_value": False, "clipped": 0}
        self.facts.append(facts)
        facts["model"] = repr(model)
        method = methods.clean if options.command == "clean" else methods.fill
        if options.remove_recurring:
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


def _with_gaps(y: np.ndarray, marks: list[float]) -> np.ndarray:
    """A channel in a type as small as it can be, with NaN where a sample is no number."""
    gaps = np.isinf(y)
    for mark in marks:
        gaps |= y == mark
    return np.where(gaps, np.float32("nan"), y) if gaps.any() else y


def _exponentiated(found: pd.DataFrame, original: pd.Series) -> pd.DataFrame:
    """In the file's own units, and with its very numbers where nothing was changed."""
    given = _on(found.index, original)
    estimated = (found["_upper"] > found["_lower"]) | given.isna()
    return found.apply(lambda logarithms: np.where(estimated, np.exp(logarithms), given))


def _side_by_side(found: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The times, each series under its own name, and then what is known of each."""
    columns = {name: own[""] for name, own in found.items()}
    for name, own in found.items():
        for kind in own.columns[1:]:  # a column that the file had under such a name keeps it
            columns[name + kind + "_" * (name + kind in found)] = own[kind]
    index = max((own.index for own in found.values()), key=len)
    return with_times(pd.DataFrame({name: _on(index, own) for name, own in columns.items()}))


def _on(index: pd.Index, column: pd.Series) -> pd.Series:
    """A column on an index with more rows: added times, or a time that came twice in another."""
    if column.index.equals(index):
        return column
    rows = same_rows(column.index, index)
    once = column[~column.index.duplicated()].reindex(index)
    return once.mask(rows >= 0, column.to_numpy()[rows])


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
