import bz2
import decimal
import gzip
import io
import json
import lzma
import re
import struct
import sys
import tracemalloc
import wave
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import soundfile

from tvar_filter import read_series
from tvar_filter._base import checks
from tvar_filter._reading import table

VALUES = np.round(np.random.default_rng(1).normal(0, 50, 60), 3)
DAYS = pd.date_range("2023-01-05", periods=len(VALUES))
FRAME = pd.DataFrame({"date": DAYS, "level": VALUES})
CSV = FRAME.to_csv(index=False).encode()


def assert_read(source, *args, dated=True, **options):
    series = read_series(source, *args, **options)
    np.testing.assert_array_equal(series, VALUES)
    if dated:
        assert list(series.index) == list(DAYS)
    return series


@pytest.mark.parametrize("codec", [gzip, bz2, lzma])
def test_packed_text(codec):
    packed = codec.compress(CSV)
    assert_read(io.BytesIO(packed))
    with pytest.raises(ValueError, match="cut short"):
        read_series(io.BytesIO(packed[:-40]))


def test_zip_with_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", CSV)
    assert_read(tmp_path / "a.zip")


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV))))
    assert_read("-")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook_with_titles_notes_and_sheets(tmp_path):
    data = [[None, day, value] for day, value in zip(DAYS, VALUES, strict=True)]
    sheet = [["Levels, 2023"], [], [None, "Date", "Level"], *data, [None, "Total", 3.5]]
    path = workbook(tmp_path / "a.xlsx", About=[["Version", 2], ["Rows", 60]], Data=sheet)
    assert "sheet 'Data'" in assert_read(path).attrs["description"]
    assert_read(path, 3)

    path = workbook(tmp_path / "b.xlsx", One=[["x"], *[[1.5]] * 60], Two=sheet)
    with pytest.raises(ValueError, match=r"'One', 'Two'.*sheet="):
        read_series(path)
    assert_read(path, sheet="two")
    assert_read(path, "level")


def test_workbook_mixes_true_numbers_with_text(tmp_path):
    path = workbook(tmp_path / "a.xlsx", S=[["k", "v"], ["a", 1.234], ["b", "1.234,5"], ["c", 7]])
    assert read_series(path).tolist() == [1.234, 1234.5, 7]
    path = workbook(tmp_path / "b.xlsx", S=[["k", "v"], ["a", 1], ["b", "#REF!"], ["c", 7]])
    with pytest.raises(ValueError, match="row 3: '#REF!'"):
        read_series(path)


def test_parquet(tmp_path):
    FRAME.set_index("date")[::-1].to_parquet(tmp_path / "a")
    assert_read(tmp_path / "a")
    FRAME.astype(str).to_parquet(tmp_path / "b")
    assert_read(tmp_path / "b")
    pd.DataFrame({"n": pd.array([1, None, 3], dtype="Int64")}).to_parquet(tmp_path / "c")
    np.testing.assert_array_equal(read_series(tmp_path / "c"), [1, np.nan, 3])


def test_numpy(tmp_path):
    path = tmp_path / "a.npy"
    for array, column in [
        (VALUES, None),
        (VALUES[:, None].astype(">f8"), None),
        (np.c_[-VALUES, VALUES], 2),
        (np.array([VALUES, -VALUES]), 1),
    ]:
        np.save(path, array)
        assert_read(path, column, dated=False)
    np.save(path, np.rec.fromarrays([DAYS.to_numpy(), VALUES], names="date,level"))
    assert_read(path)
    np.savez(tmp_path / "a.npz", signal=VALUES, fs=250)
    assert assert_read(tmp_path / "a.npz", dated=False).attrs["rate"] == 250


@pytest.mark.parametrize(
    ("array", "message"),
    [(VALUES * 1j, "complex"), (np.ones((3, 4, 5)), "shape"), (np.array([{}]), "Object arrays")],
)
def test_arrays_that_are_no_series(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=message):
        read_series(tmp_path / "a.npy")


def test_hdf5(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["run/time"] = DAYS.as_unit("s").asi8
        file["run/level"] = VALUES
    assert_read(path)
    with h5py.File(path, "a") as file:
        file["other/packed"] = np.array([2, -1, 4] * 10, dtype="i2")
        file["other/packed"].attrs.update(_FillValue=-1, scale_factor=0.5, add_offset=10)
    with pytest.raises(ValueError, match="several datasets"):
        read_series(path)
    assert_read(path, "/run/level")
    assert_read(path, sheet="run")
    np.testing.assert_array_equal(read_series(path, "packed")[:3], [11, np.nan, 12])


def wav(counts, width, channels=1):
    stored = counts + 128 if width == 1 else counts
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setparams((channels, width, 8000, 0, "NONE", ""))
        file.writeframes(stored.astype("<i4").reshape(-1, 1).view("u1")[:, :width].tobytes())
    return buffer.getvalue()


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav_gives_the_counts_of_each_channel(width):
    top = 2 ** (8 * width - 1)
    counts = np.array([[-top, 1], [top - 1, -2], [0, 3], [-1, 4]])
    data = wav(counts, width, channels=2)
    for channel in (1, 2):
        series = read_series(io.BytesIO(data), channel=channel)
        np.testing.assert_array_equal(series, counts[:, channel - 1])
    assert (series.attrs["rate"], series.index[1]) == (8000, 1 / 8000)
    with pytest.raises(ValueError, match=r"2 channels.*channel="):
        read_series(io.BytesIO(data))


def test_wav_that_was_cut_short_says_so():
    series = read_series(io.BytesIO(wav(np.arange(100), 2)[:-21]))
    np.testing.assert_array_equal(series, np.arange(89))
    assert "cut short" in series.attrs["description"]
    with pytest.raises(ValueError, match="damaged"):
        read_series(io.BytesIO(wav(np.arange(100), 2)[:30]))


@pytest.mark.parametrize(
    ("kind", "subtype", "scale"),
    [
        ("WAV", "FLOAT", 1),
        ("WAVEX", "PCM_24", 2**23),
        ("RF64", "PCM_16", 2**15),
        ("FLAC", "PCM_24", 2**23),
        ("AIFF", "PCM_16", 2**15),
        ("CAF", "PCM_16", 2**15),
    ],
)
def test_other_sound(tmp_path, kind, subtype, scale):
    samples = np.array([0.5, -0.25, 0.125, 0])
    soundfile.write(tmp_path / "a", samples, 4000, subtype, format=kind)
    np.testing.assert_array_equal(read_series(tmp_path / "a"), samples * scale)


def test_sound_with_no_tag_or_no_stated_length_is_read_whole(tmp_path):
    tone = 0.5 * np.sin(np.arange(8000) / 5)
    for name in ("a.mp3", "a.flac", "a.wav"):
        soundfile.write(tmp_path / name, tone, 8000)
    np.testing.assert_allclose(read_series(tmp_path / "a.mp3")[0.1:0.9], tone[800:7201], atol=0.02)
    for name, length in (("a.flac", slice(22, 42)), ("a.wav", slice(40, 44))):
        data = bytearray((tmp_path / name).read_bytes())
        data[length] = bytes(len(data[length]))
        np.testing.assert_allclose(read_series(io.BytesIO(data)), tone * 2**15, atol=1)


def test_a_missing_extra_gives_a_command_for_this_interpreter(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", S=[[1], [2]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"pip install .*openpyxl") as caught:
        read_series(path)
    assert sys.executable in str(caught.value)


def test_unknown_binary_is_refused():
    with pytest.raises(ValueError, match="neither text nor"):
        read_series(io.BytesIO(VALUES.tobytes()))


@pytest.mark.parametrize(
    ("name", "column", "count", "missing", "first", "last", "total"),
    [
        ("northridge_scedc_3000.catalog", "MAG", 3000, 0, 1.62, 1.33, 6076.12),
        ("northridge_scedc_3000.catalog", 5, 3000, 0, 1.62, 1.33, 6076.12),
        ("shrimp_fk02.wav", None, 240001, 0, -149, -154, -37520498),
        ("shrimp_ci01.wav", None, 194898, 0, 0, -1, -51799855),
        ("sealbomb_ci05.wav", None, 20366, 0, -1, -3, -28446073),
        ("ec2_network_in_257a54.csv", None, 4032, 0, 251643, 242084, 2301505330.1),
        ("ec2_network_in_5abac7.csv", "value", 4730, 0, 42, 75, 561520260.3),
        ("smard_load_2024_10.csv", 3, 2980, 0, 11677.5, 11108.75, 38537384),
        ("smard_load_2024_10.csv", 5, 2980, 0, 997.5, 483.25, 1032654.25),
        ("smard_load_2024_10.csv", "residuallast", 2980, 0, 3811.5, 5844.5, 24346120.5),
        ("fred_wti.csv", None, 9797, 351, 25.56, 69.41, 465905.45),
        ("fred_wti_new_layout.csv", None, 2504, 106, 59.48, 66.3, 157315.5),
        ("fred_chf_usd.csv", None, 12731, 509, 4.318, 0.9297, 20683.7814),
        ("bundesbank_eur_usd.csv", 2, 5964, 2541, 1.1789, 1.0878, 7144.4405),
        ("ridgecrest_pycsep.csv", "M", 829, 0, 4.73, 2.8, 2606.16),
    ],
)
def test_publishers_files(shared, name, column, count, missing, first, last, total):
    series = read_series(shared / "data" / name, column)
    present = series.dropna()
    assert (len(present), len(series) - len(present)) == (count, missing)
    assert (present.iloc[0], present.iloc[-1]) == (first, last)
    assert present.sum() == pytest.approx(total, rel=1e-12)
    assert series.index.name == ("seconds" if name.endswith(".wav") else "time")


def test_a_packed_file_past_the_limit_is_refused_without_being_held(monkeypatch):
    packed = gzip.compress(b"1\n" * 2**23, 1)
    monkeypatch.setattr(table, "MAX_BYTES", 2**23)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="the limit"):
            read_series(io.BytesIO(packed))
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


def test_extensible_wav_keeps_its_coding_and_its_valid_bits(tmp_path):
    samples = np.array([0.5, -0.25, 0.125, 0])
    for kind in ("WAV", "WAVEX"):
        soundfile.write(tmp_path / kind, samples, 8000, "ULAW", format=kind)
    np.testing.assert_array_equal(read_series(tmp_path / "WAVEX"), read_series(tmp_path / "WAV"))
    soundfile.write(tmp_path / "a", samples, 8000, "PCM_32", format="WAVEX")
    data = bytearray((tmp_path / "a").read_bytes())
    struct.pack_into("<H", data, data.index(b"fmt ") + 26, 24)
    np.testing.assert_array_equal(read_series(io.BytesIO(data)), samples * 2**23)
    soundfile.write(tmp_path / "b", samples, 8000, "PCM_24", format="WAV", endian="BIG")
    np.testing.assert_array_equal(read_series(tmp_path / "b"), samples * 2**23)


@pytest.mark.parametrize("size", [512, 4096])
def test_hdf5_with_a_user_block(tmp_path, size):
    with h5py.File(tmp_path / "a", "w", userblock_size=size) as file:
        file["x"], file["Fs"] = VALUES[None], [[250.0]]
    assert assert_read(tmp_path / "a", dated=False).attrs["rate"] == 250


def test_matlab(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"x": VALUES, "Fs": 250, "note": "a test"})
    assert assert_read(path, dated=False).attrs["rate"] == 250
    runs = {"one": {"x": -VALUES, "fs": 1}, "two": {"x": VALUES, "fs": 2}}
    scipy.io.savemat(path, runs, do_compression=True)
    assert assert_read(path, "two/x", dated=False).attrs["rate"] == 2
    with pytest.raises(ValueError, match=r"MATLAB file is .*cut short"):
        read_series(io.BytesIO(path.read_bytes()[:300]))


def test_json_records():
    for lines in (True, False):
        assert_read(io.StringIO(FRAME.to_json(orient="records", lines=lines, date_format="iso")))
    pairs = zip(DAYS.as_unit("ms").asi8, VALUES, strict=True)
    text = "".join(f'{{"ts": {t}, "host": "a", "m": {{"rtt": {v}}}}}\n' for t, v in pairs)
    assert_read(io.StringIO(text), "m.rtt")
    with pytest.raises(ValueError, match=r"JSON file is .*cut short"):
        read_series(io.StringIO(text[:-9]))


def test_the_table_within_a_json_document():
    days, values = list(DAYS.strftime("%F")), VALUES.tolist()
    records = [{"date": day, "v": str(v)} for day, v in zip(days, values, strict=True)]
    frame = pd.DataFrame({"v": values}, days)
    for text in (
        json.dumps({"count": 1, "observations": records}, indent=1),
        json.dumps([{"page": 1}, records]),
        json.dumps({"latitude": 52.5, "daily": {"time": days, "v": values}}),
        json.dumps([*zip(days, values, strict=True)]),
        *(frame.to_json(orient=way, double_precision=15) for way in ("columns", "index", "split")),
    ):
        series = read_series(io.StringIO(text))
        assert list(series.index) == list(DAYS)
        np.testing.assert_allclose(series, VALUES)
    with pytest.raises(ValueError, match=r"several tables \('a', 'b'\)"):
        read_series(io.StringIO(json.dumps({"a": records, "b": records})))


def netcdf(path, values, time, clock, **attributes):
    """Two stations, a grid, and the ends of each step."""
    with scipy.io.netcdf_file(path, "w") as file:
        for name, size in {"T": len(time), "station": 9, "nv": 2}.items():
            file.createDimension(name, size)
        for name, dimensions, data, about in (
            ("T", ("T",), np.array(time, float), {**clock, "bounds": "ends"}),
            ("ends", ("T", "nv"), np.zeros((len(time), 2)), {}),
            ("v", ("T",), values, attributes),
            ("grid", ("T", "station", "nv"), np.zeros((len(time), 9, 2)), {}),
        ):
            variable = file.createVariable(name, data.dtype, dimensions)
            variable[:] = data
            variable._attributes.update(about)
    return path


@pytest.mark.parametrize(
    ("time", "units", "calendar", "first"),
    [
        (17_067_072, "hours since 1-1-1 00:00:0.0", "standard", "1948-01-01"),
        (0.5, "days since 2000-01-01T06:00:00+06:00", "gregorian", "2000-01-01 12:00"),
        (365 * 8, "days since 2000-01-01", "noleap", "2008-01-01"),
        (2e9, "nanoseconds since 2000-01-01", "proleptic_gregorian", "2000-01-01 00:00:02"),
    ],
)
def test_netcdf_times(tmp_path, time, units, calendar, first):
    clock = {"units": units, "calendar": calendar}
    path = netcdf(tmp_path / "a", VALUES[:3], time + np.arange(3), clock)
    assert read_series(path).index[0] == pd.Timestamp(first)
    assert read_series(path, sheet="v").index[0] == pd.Timestamp(first)
    with pytest.raises(ValueError, match="is a grid"):
        read_series(path, "grid")


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({}, [5, -2, np.nan, 300]),
        ({"valid_range": np.array([0, 200], "i2"), "scale_factor": 2.0}, [10, *[np.nan] * 3]),
        ({"valid_max": np.float32(20), "scale_factor": 0.5}, [2.5, -1, np.nan, np.nan]),
        ({"_Unsigned": "true", "_FillValue": np.int16(-2)}, [5, np.nan, 32769, 300]),
    ],
)
def test_netcdf_values(tmp_path, attributes, expected):
    stored, clock = np.array([5, -2, -32767, 300], "i2"), {"units": "months since 2000-01-01"}
    series = read_series(netcdf(tmp_path / "a", stored, range(4), clock, **attributes), "v")
    np.testing.assert_array_equal(series, expected)
    assert "stays in months since" in series.attrs["description"]


@pytest.mark.parametrize("kind", ["MSEED", "SAC", "SACXY", "GSE2", "SLIST", "SH_ASC"])
def test_seismic_formats(tmp_path, kind):
    obspy = pytest.importorskip("obspy", reason="the seismic extra is not installed")
    counts, start = np.arange(-300, 300, dtype="i4") ** 3 % 1000, "2020-02-03T04:05:06Z"
    about = {"station": "AB", "channel": "BHZ", "sampling_rate": 40, "starttime": start}
    obspy.Trace(counts, about).write(str(tmp_path / "a"), kind)
    series = read_series(tmp_path / "a")
    np.testing.assert_array_equal(series, counts)
    assert series.attrs["rate"] == 40
    assert list(series.index) == list(pd.date_range(start, periods=len(counts), freq="25ms"))


def test_miniseed_channels_and_gaps(tmp_path):
    obspy = pytest.importorskip("obspy", reason="the seismic extra is not installed")
    pieces = [("BHZ", 0, [1, 2]), ("BHZ", 4, [5, 6]), ("BHN", 1, [7, 8])]
    traces = [obspy.Trace(np.int32(x), {"channel": c, "starttime": t}) for c, t, x in pieces]
    obspy.Stream(traces).write(tmp_path / "a", "MSEED")
    np.testing.assert_array_equal(read_series(tmp_path / "a", "bhz"), [1, 2, np.nan, np.nan, 5, 6])
    with pytest.raises(ValueError, match=r"channel=.*BHN"):
        read_series(tmp_path / "a")
    obspy.Stream(traces).write(str(tmp_path / "b"), "PICKLE")
    with pytest.raises(ValueError, match="neither text nor"):
        read_series(tmp_path / "b")


def test_without_obspy_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(ValueError, match=r"pip install .*obspy"):
        read_series(io.BytesIO(b"000001D " + b"\0\1" * 252))


HOURS = pd.date_range("2023-01-05", periods=len(VALUES), freq="h")


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
@pytest.mark.parametrize("clock", [HOURS.time, HOURS - HOURS.normalize(), HOURS.strftime("%H:%M")])
@pytest.mark.parametrize("date", [HOURS.date, HOURS.normalize()])
def test_a_typed_date_beside_a_time_of_day(tmp_path, suffix, date, clock):
    frame, path = pd.DataFrame({"Date": date, "Time": clock, "y": VALUES}), tmp_path / suffix
    if suffix == "xlsx":
        workbook(path, S=[list(frame), *frame.itertuples(index=False)])
    else:
        frame.to_parquet(path)
    assert list(assert_read(path, dated=False).index) == list(HOURS)


def test_parquet_keeps_periods_zones_decimals_and_durations(tmp_path):
    path, exact = tmp_path / "a", [decimal.Decimal(f"{v:.3f}") for v in VALUES]
    for unit in "DMQ":
        periods = pd.period_range("2000", periods=len(VALUES), freq=unit)
        pd.DataFrame({"y": exact}, periods).to_parquet(path)
        assert list(assert_read(path, dated=False).index) == list(periods.start_time)
    pd.DataFrame({"y": VALUES}, DAYS.tz_localize("Asia/Tokyo")).to_parquet(path)
    assert str(read_series(path).index[0]) == "2023-01-05 00:00:00+09:00"
    pd.DataFrame({"y": VALUES}, (HOURS - HOURS[0]) / 7200).to_parquet(path)
    assert assert_read(path, dated=False).attrs["rate"] == 2


def test_json_leaves_dates_to_the_reader():
    months = pd.date_range("2015", periods=len(VALUES), freq="MS")
    frame = pd.DataFrame({"date": months.strftime("%d/%m/%Y"), "wait_time": 10**8 + months.day})
    series = read_series(io.StringIO(frame.to_json(orient="records")), "wait_time")
    assert (list(series.index), series.iloc[0]) == (list(months), 10**8 + 1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("layout", ["fixed", "table"])
@pytest.mark.parametrize("zone", [None, "UTC", "-03:30", "Asia/Tokyo"])
def test_frames_that_pandas_stored_in_hdf5(tmp_path, layout, zone):
    pytest.importorskip("tables.table", reason="PyTables writes these files")
    frame = pd.DataFrame({"n": 7, "été": VALUES, "k": "x"}, DAYS.tz_localize(zone).rename("Day"))
    for stored in (frame, frame["été"], frame.reset_index()):
        stored.to_hdf(tmp_path / "a", key="df", mode="w", format=layout)
        series = assert_read(tmp_path / "a", dated=False)
        assert list(map(str, series.index)) == list(map(str, frame.index))
    frame.set_axis(DAYS.to_period()).to_hdf(tmp_path / "a", key="df", mode="w", format=layout)
    with pytest.raises(ValueError, match="periods"):
        read_series(tmp_path / "a")


@pytest.mark.parametrize("engine", ["scipy", "netcdf4"])
def test_netcdf_variables_go_by_their_dimensions(tmp_path, engine):
    pytest.importorskip("netCDF4" if engine == "netcdf4" else engine)
    xarray, later = pytest.importorskip("xarray"), DAYS + pd.Timedelta(days=9999)
    variables = {"old": ("a", -VALUES), "new": ("b", VALUES), "depth": ("site", VALUES)}
    variables["y"] = (("site", "a"), np.outer(np.arange(len(VALUES)), VALUES))
    about = {"sampling_rate": 20.0}  # the instrument's, before the means were taken
    xarray.Dataset(variables, {"a": DAYS, "b": later}, about).to_netcdf(
        tmp_path / "a", engine=engine
    )
    assert list(assert_read(tmp_path / "a", "new", dated=False).index) == list(later)
    assert assert_read(tmp_path / "a", "y[2]").attrs["rate"] == pytest.approx(1 / 86_400)
    assert read_series(tmp_path / "a", "depth").index.dtype.kind != "M"


def test_cf_limits_and_zones_as_they_are_really_written(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file["time"], file["y"] = np.arange(60.0), VALUES.clip(0, 0.1).astype("f4")
        file["time"].attrs["units"] = "seconds since 1992-10-8 15:15:42.5 -6:00"
        file["y"].attrs["valid_max"] = 0.1
    series = read_series(tmp_path / "a")
    assert (series.count(), series.index[0]) == (60, pd.Timestamp("1992-10-08 21:15:42.5"))


def test_matlab_text_is_no_series_and_cells_are(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"trials": np.array([VALUES[:40], VALUES], object)})
    assert_read(tmp_path / "a.mat", "trials/2", dated=False)
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        file["#refs#/a"], file["note"] = VALUES[None], np.full((99, 1), ord("x"), "u2")
        file["trials"] = np.array([[file["#refs#/a"].ref]], h5py.ref_dtype)
        for path, kind in {"#refs#/a": b"double", "note": b"char", "trials": b"cell"}.items():
            file[path].attrs["MATLAB_class"] = np.bytes_(kind)
    for column in (None, "trials/1"):
        assert_read(tmp_path / "b.mat", column, dated=False)


@pytest.mark.filterwarnings("ignore")
def test_other_channels_of_a_miniseed_do_no_harm(tmp_path):
    obspy = pytest.importorskip("obspy", reason="the seismic extra is not installed")
    counts, log = np.arange(99, dtype="i4"), np.frombuffer(b"GPS lock " * 9, "S1").copy()
    pieces = [(counts, "BHZ", 9, 0), (log, "LOG", 0, 0), (log, "LOG", 0, 99)]
    pieces += [(counts, "BHN", 9, 0), (counts, "BHN", 5, 1e9)]
    names = ("channel", "sampling_rate", "starttime")
    traces = [obspy.Trace(x, dict(zip(names, about, strict=True))) for x, *about in pieces]
    for count, channel in ((3, None), (5, "BHZ")):
        obspy.Stream(traces[:count]).write(tmp_path / "a", "MSEED")
        np.testing.assert_array_equal(read_series(tmp_path / "a", channel), counts)


def test_a_formula_that_was_never_computed_is_named_where_it_matters(tmp_path):
    rows = [[day, value, f"=B{k}*2"] for k, (day, value) in enumerate(FRAME.to_numpy(), 2)]
    assert_read(path := workbook(tmp_path / "a.xlsx", S=[["date", "y", "z"], *rows]), "y")
    with pytest.raises(ValueError, match=r"row 2.*no stored value"):
        read_series(path, "z")
    saved = io.BytesIO()  # as a spreadsheet would, where the first formula gives ""
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            text = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>4</v>", old.read(name))
            new.writestr(name, text.replace(b"><f>B2*2</f><v>4", b' t="str"><f>B2*2</f><v>'))
    np.testing.assert_array_equal(read_series(io.BytesIO(saved.getvalue()), "z")[:2], [np.nan, 4])


def test_a_stray_cell_far_away_costs_no_memory(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", S=[["v"], *zip(VALUES.tolist())]))
    book.active["XFD5000"] = "x"
    book.save(tmp_path / "a.xlsx")
    tracemalloc.start()
    try:
        assert_read(tmp_path / "a.xlsx", dated=False)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("unit", "cause"), [(b"1\n", "memory"), (b"\0\0", "without a line end")])
def test_a_packed_file_that_swells_is_refused_early(monkeypatch, unit, cause):
    monkeypatch.setattr(checks, "usable_memory", lambda: 2**29)
    with pytest.raises(ValueError, match=cause):
        read_series(io.BytesIO(gzip.compress(unit * 2**19, 1) * 1500))
