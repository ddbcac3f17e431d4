import numpy as np
import pytest

from receiver.errors import InputError
from transmitter_sim.recordings.recording import read_recording

VALUES = [1.5, -2.25, 1234.5, 0.125, -3.0, 7.75, 2.0, -0.5]


def table(row="{t},{v}", head="time (s),volts\n", foot=""):
    rows = [row.format(t=index / 4, i=index, v=value) + "\n" for index, value in enumerate(VALUES)]
    return head + "".join(rows) + foot


def commas(text):
    return text.replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, *options):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(tmp_path / "a.csv", *options)

    return write_and_read


ORDINARY = {
    "plain": table(),
    "no header": table(head=""),
    "one column": table("{v}", ""),
    "one named column": table("{v}", "signal\n"),
    "one column of decimal commas": commas(table("{v}", "")),
    "one row": ",".join(map(str, VALUES)),
    "semicolons": commas(table("{t};{v}", "Zeit;U\n")),
    "tabs": commas(table("{t}\t{v}", "t\tU\n")),
    "pipes": table("{t} | {v}", "t | U\n"),
    "aligned": table("{t:8.2f}  {v:12.3f}", "Time (s)   Voltage (V)\n"),
    "spaces and decimal commas": commas(table("{t} {v}", "")),
    "savetxt": table("{t:e} {v:e}", "# t x\n"),
    "quoted decimal commas": table('"{t}","{v}"', "t,x\n").replace(".", ","),
    "grouped": table('{t},"{v:,}"'),
    "grouped the other way": table("{t};{v:_}", "t;x\n").replace(".", ",").replace("_", "."),
    "grouped by spaces": commas(table("{t};{v:_}", "t;x\n")).replace("_", "\u202f"),
    "full-width digits": table("{v}", "x\n").replace("1.5", "\uff11\uff0e\uff15"),
    "a spoilt first time": table().replace("0.0,", "about 0.0,"),
    "a true minus": table().replace("-", "\u2212"),
    "fortran": table("{t} {v:.4E}", "").replace("E", "D"),
    "units in the cells": table("{t},{v} V"),
    "declared separator": table("{t};{v}", "sep=;\nt;x\n"),
    "titles with numbers": table(head='Scope 3000\n"Points",8\nGain,2.5\n\ntime,volts\ns,V\n'),
    "a numeric title": table(head="2,8\ntime,volts\n"),
    "a name on two lines": table(head='time,"volts\nDC"\n'),
    "trailing separators": table("{t},{v},", "time,volts,\n", ",,\n"),
    "footer": table(foot="\nTotal,1240.125\nEnd of data\n"),
    "double spaced": table().replace("\n", "\r\r\n\n"),
    "comments and a repeated header": table().replace("1.0,", "# paused\ntime (s),volts\n1.0,"),
    "a text column": table('{i},"ok, fine",{v}', "n,state,value\n"),
    "pandas": table("{i},{v}", ",0\n"),
    "index and time": table("{i},{t},{v}", "Sample,Timestamp,Value\n"),
    "time last": table("{v},{t}", "value,time\n"),
    "iso times": table("2026-01-31 10:00:0{i},{v}", "when,value\n"),
    "local times": commas(table("31/01/2026;10:00:0{i};{v}", "")),
    **{
        name: table(head="Zeit (µs),Höhe\n").encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman")
    },
    "shift_jis": table(head="時間,電圧\n").encode("shift_jis"),
}


@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_file_reads_like_a_clean_one(read, content):
    assert read(content).samples.tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "rate_hz"),
    [
        (table(), 4),
        (table(head="t,x\n(ms),(V)\n"), 4000),
        (table("{i},{v}", "time_us,x\n"), 1e6),
        (table("{i},{v}", "index,x\n"), None),
        (table("{i},{v}", "time,x\n"), None),
        (table("170000000{i}000,{v}", "timestamp,x\n"), 1),
        (table("2026-01-31T10:00:00.{i}Z,{v}", ""), 10),
        (table("{v}", "# Sample rate: 25.6 kHz\n"), 25600),
        (table("{v}", "fs = 250\nx\n"), 250),
    ],
)
def test_the_sample_rate(read, content, rate_hz):
    assert read(content).rate_hz == pytest.approx(rate_hz)


@pytest.mark.parametrize("column", ["3", "Höhe (m)", "höhe", " HÖHE (M) "])
def test_a_column_by_name_or_number(read, column):
    content = table("{t},0.{i}7,{v}", "t,Höhe 2 (m),Höhe (m)\n")
    assert read(content.encode("cp1252"), column).samples.tolist() == VALUES


def test_names_in_another_code_page(read):
    content = table("{v},{v}", "ток,напряжение\n").encode("cp1251")
    assert read(content, "ток", None, "cp1251").samples.tolist() == VALUES


def test_a_ramp_or_counts_may_be_the_signal(read):
    assert read(table("{t},{i}")).samples.tolist() == list(range(8))
    assert read(table("{i}", "")).samples.tolist() == list(range(8))
    assert read(table(head="time,count\n")).samples.tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        (
            table("{t},{v},{v}", "t,a,b\n"),
            None,
            r"more than one signal.*column 2 \(a\), column 3 \(b\)$",
        ),
        (table("{t},{v},{v}", "t,a,a\n"), "a", "more than one column"),
        (table(), "0", "no column"),
        (table(), "amps", r"no column.*column 2 \(volts\)"),
        (table("{t}", "time\n"), None, "only a time"),
        (table("{t},"), None, "only a time"),
        *[
            (table().replace("0.125", bad), None, "a.csv:5: column 2")
            for bad in ("abc", "inf", "1e999", "5 mV")
        ],
        (table().replace("0.125", "0,125"), None, "a.csv:5: 3 values"),
        (table().replace(",1.5\n", ",oops\n"), None, "a.csv:2: column 2"),
        (table("{v}", "x\n").replace("0.125", "oops"), None, "a.csv:5: column 1"),
        (table("{t} {v} {v}", "").replace(" 0.125", "", 1), "2", "a.csv:4: 2 values"),
        ("3,5\n8,25\n1,7\n", None, "a.csv:1: '3,5' could be one number or two"),
        ("t\tx\n0\t1,234\n1\t5,678\n2\t1,111\n", None, "a.csv:2: .*--decimal"),
        ("only,words\nin,here\n", None, "no rows of numbers"),
        (" \n\n", None, "no rows of numbers"),
        ("", None, "empty"),
        (b"1\n2\x003\n" + bytes(range(256)), None, "binary"),
    ],
)
def test_trouble_is_named(read, content, column, message):
    with pytest.raises(InputError, match=message):
        read(content, column)


@pytest.mark.parametrize(
    ("content", "missing", "place"),
    [
        *[
            (table().replace("0.125", each), 0.125, "line 5, in column 2")
            for each in ("", "NaN", "#N/A")
        ],
        (table().replace("0.75,0.125", "0.75"), 0.125, "line 5, in column 2"),
        (table(head="").replace(",1.5\n", ",\n"), 1.5, "line 1, in column 2"),
        (table().replace("-0.5", ""), -0.5, "line 9, in column 2"),
        (table("{v}", "x\n").replace("1.5", "nan"), 1.5, "line 2, in column 1"),
    ],
)
def test_a_row_with_no_reading_is_named_and_joined_across(read, content, missing, place):
    recording = read(content)
    assert recording.samples.tolist() == [each for each in VALUES if each != missing]
    assert recording.warnings[0].startswith(place)
    assert "no reading" in recording.warnings[0]


def test_decimal_settles_what_reads_both_ways(read):
    assert read("3,5\n8,25\n1,7\n", None, ",").samples.tolist() == [3.5, 8.25, 1.7]
    assert read("3,5\n8,25\n1,7\n", "2", ".").samples.tolist() == [5, 25, 7]


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        read_recording(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("name", "columns", "rows", "first", "last", "rate_hz"),
    [
        ("cassy-logger.txt", ["2", "Weg", "s_A1"], 6609, -0.131, 0.03, 10),
        ("picoscope.csv", ["3", "Channel B"], 7817, 2.039552, 2.084719, 390_625),
        ("rigol.csv", ["2", "CH 1", "ch1"], 8192, 1.72, -0.04, 5e8),
        ("bearing-rig.csv", ["5"], 2560, -7.16, 17.128, 25_600),
        ("picoquake.csv", ["a_z", "4"], 3000, -0.5740966796875, -0.820556640625, 2000),
    ],
)
def test_instruments_exports(shared, name, columns, rows, first, last, rate_hz):
    for column in columns:
        recording = read_recording(shared / "exports" / name, column)
        assert (recording.samples.size, *recording.samples[np.r_[0, -1]]) == (rows, first, last)
        assert recording.rate_hz == pytest.approx(rate_hz, rel=1e-3)
    with pytest.raises(InputError, match="more than one signal") as refusal:
        read_recording(shared / "exports" / name)
    assert "column 1" not in str(refusal.value)


def test_a_table_with_no_column_of_numbers_says_so(read):
    with pytest.raises(ValueError, match="no column holds mostly numbers"):
        read("1,a,b\nc,2,d\ne,f,3\n" * 4, "1")
