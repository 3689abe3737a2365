"""The right number or a clear failure: never a different number."""

import json
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oemde_client.runner import logs, numbers, text
from oemde_client.runner.folders import STDOUT
from oemde_client.runner.numbers import UnreadableError
from oemde_client.runner.reading import Reading


@pytest.fixture
def read(tmp_path):
    def read(output, **how):
        (tmp_path / STDOUT).write_bytes(output if isinstance(output, bytes) else output.encode())
        return Reading(**how).read(tmp_path)

    return read


RIGHT = {
    "417": 417, "-3.5e-07": -3.5e-7, "31E3": 31000, "+0.25": 0.25, "9.": 9, "-.625E+01": -6.25,
    "7.0D+02": 700, "1.25d-2": 0.0125, "1.5Q+01": 15, "0.8125-117": 0.8125e-117, "-1.250+200": -1.25e200,
    "−8.5e−2": -0.085, "2.5e+003": 2500, "6.1e+01 at= 3e+00": 61, "40.5 kPa": 40.5, "0.75, lift = 2": 0.75,
    "0.75,2": 0.75, "12, 13": 12, "3.5;": 3.5, "3.5.": 3.5, "2.5 +/- 0.1": 2.5, "-0": 0,
    "\t 007": 7, "1.5 2.5": 1.5, "4.5)": 4.5,
}  # fmt: skip
WRONG = {
    "2,75": "decimal comma", "12,345.6": "separator", "1.234,5": "separator", "12 345.6": "separator",
    "12\u202f345": "separator", "1'250": "separator", "1_000": "separator", "2.2u": "suffix 'u'",
    "10Meg": "suffix", "3.3 k": "suffix", "85%": "suffix", "*****": "too wide", "nan": "finite",
    "-NaN(ind)": "finite", "1.#QNAN": "finite", "-1.#INF00": "finite", "+Inf": "finite", "1e999": "large",
    "": "no number", "1.5e": "suffix", "1.5E 03": "suffix", "1.5 E+03": "suffix", "2 × 10^3": "suffix",
    "3/4": "suffix", "12:30": "suffix", "1.2.3": "suffix", "0x1p3": "suffix", "1+2j": "suffix",
    "1.0 + 2.0i": "suffix", "2031-04-05": "suffix", "1.5-2.5": "suffix", "- 5": "start", "–5": "start",
    "failed at 3": "start", "12\b\b34": "suffix", "10 ^-3": "suffix", "1.5 * 1e3": "suffix",
    "4.7 n": "suffix",
}  # fmt: skip


def test_numbers_are_read_as_programs_print_them(read):
    assert {shown: read(f"f = 99\nf = {shown}\n55\n", after="f =") for shown in RIGHT} == RIGHT


@pytest.mark.parametrize("shown", WRONG)
def test_doubtful_number_is_a_failure_that_names_the_cause(read, shown):
    with pytest.raises(UnreadableError, match=WRONG[shown]):
        read(f"f = 99\nf = {shown}\n55\n", after="f =")


def test_declared_decimal_comma_is_read_and_a_point_is_then_refused(read):
    assert read("f = -2,75e1 m", after="f =", decimal_comma=True) == -27.5
    for shown in ("1.234", "1.234,5", "1,234.5"):
        with pytest.raises(UnreadableError):
            read(shown, decimal_comma=True)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["", ".17g", "+.16E", "30.3f"]))
def test_printed_double_is_read_back(value, spec):
    printed = format(value, spec)
    assert numbers.only(printed) == numbers.only(printed.replace("E", "D")) == float(printed)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encoding_line_ends_and_colours_do_not_matter(read, encoding, end):
    output = f"Größe = 1{end}\x1b[1mGröße\x1b[0m = \x1b[32m-4.5\x1b[0m °C{end}\x1b[K8{end}{end}".encode(
        encoding
    )
    assert (read(output, after="Größe ="), read(output, regex=r"= (\S+) °C$"), read(output)) == (
        -4.5,
        -4.5,
        8,
    )


def test_label_is_a_whole_word_with_any_padding(read):
    output = "gain    = 2\nloop_gain = 3\ngain2 = 4\n1/gain = 5\nopen-gain = 6\nmax.gain = 7\n"
    assert read(output, after="gain =") == read(output, after="gain") == 2


def test_number_is_found_wherever_the_blocks_of_long_output_part(read, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 16)
    for padding in range(20):
        output = "." * padding + "\nf =\n1\nf = 123.456\nnext\n7.5\n" + "\n" * 40
        assert (read(output, after="f ="), read(output, regex=r"next\n(\S+)"), read(output)) == (
            123.456,
            7.5,
            7.5,
        )


@pytest.mark.parametrize(
    ("output", "regex"),
    [("f 1.5e-3", r"f ([\d.]+)"), ("f -1.5", r"f\D*([\d.]+)"), ("f 125", r"f.*(\d+)"), ("f 1,5", r"f (\d+)"),
     ("f 2e-3", r"(-?\d+)$"), ("f 4.7k", r"f ([\d.]+)")],
)  # fmt: skip
def test_regex_that_cuts_a_number_is_a_failure(read, output, regex):
    with pytest.raises(UnreadableError):
        read(output, regex=regex)


def test_regex_may_account_for_what_touches_the_number(read):
    assert read("took 12ms", regex=r"(\d+)ms") == 12
    assert read("1.50-2.50", regex=r"^.{4}(.{5})") == -2.5


def test_last_line_must_be_one_number(read):
    with pytest.raises(UnreadableError, match="must be one number"):
        read("1.5\n3 warnings\n")


def test_json_is_read_from_the_last_document_among_log_lines(read):
    output = '[info] start\n{"a": {"b": [1]}}\n{\n "a": {"b": [\n  {"c": 1},\n  2.5]},\n "x.y": "3"}\ndone\n'
    assert [read(output, json=path) for path in ("a.b.1", "a.b.-1", "x.y")] == [2.5, 2.5, 3]


def test_json_documents_in_a_row_give_the_last(read):
    assert read('{"f": 1} {"f": 2}{"f": 3}\n', json="f") == read("[1]\n[2]\n[3]\n[done]\n", json="0") == 3


@pytest.mark.parametrize(
    "output", ['{"f": true}', '{"f": null}', '{"f": NaN}', '{"f": 1}\n{"f": 2', "{}", "1"]
)
def test_json_with_no_number_there_is_a_failure(read, output):
    with pytest.raises(UnreadableError):
        read(output, json="f")


@pytest.mark.parametrize(
    ("row", "regex", "value"),
    [
        ("32,1012,77.5", r"^[^,]+,([^,]+)", 1012),
        ('"32","1012","77.5"', r"^[^,]+,([^,]+)", 1012),
        ("32,101,775", r"^([^,]+)", 32),
        ("32,101,775", r"^\d+,(\d+)", 101),
        ("3:4.5:6", r"^\d+:([^:]+)", 4.5),
        ("1.250,3", r"^([\d.]+)", 1.25),
        ("node 12 345.6", r"^node (\S+)", 12),
        ("200 31 120.5", r"^\S+\s+(\S+)", 31),
        ("200 310 120", r"^(\S+)", 200),
        ("DISP  1.23456E-02-4.56789E-03", r"^DISP (.{12})", 0.0123456),
        ("DISP  1.23456E-02-4.56789E-03", r"^DISP .{12}(.{12})", -0.00456789),
        ("1234.5672345.678", r"^(.{8})", 1234.567),
        ("1234.5672345.678", r"^.{8}(.{8})", 2345.678),
    ],
)
def test_regex_may_pick_one_column_of_a_row(read, row, regex, value):
    assert read(f"{row}\n", regex=regex) == value


@pytest.mark.parametrize(
    ("row", "regex"),
    [
        ("f = 12 345.6", r"f = (\S+)"),
        ("mass 12 345.6 kg", r"mass (\S+)"),
        ("f = 2,75", r"f = (\d+)"),
        ("It is 2,75.", r"is (\d+)"),
        ("f = 1.234,5", r"f = ([\d.]+)"),
        ("f = 12,34,567", r"f = (\d+)"),
        ("DISP  1.23456E-02", r"^DISP (.{8})"),
    ],
)
def test_part_of_a_number_is_not_taken_for_a_column(read, row, regex):
    with pytest.raises(UnreadableError):
        read(f"{row}\n", regex=regex)


@pytest.mark.parametrize("how", [{"after": "f ="}, {"regex": r"f = (\S+)"}, {"json": "f"}])
def test_late_number_in_a_long_log_takes_little_memory(tmp_path, monkeypatch, how):
    monkeypatch.setattr(text, "_BLOCK", 2**14)
    document = json.dumps({"f": 2, "steps": [{"f": 3}] * 1000}, indent=2)  # longer than a block
    log = 'f = 1\n{"f": 1}\n' * 600_000 + f"f = 2\n{document}\ndone\n"
    (tmp_path / STDOUT).write_text(log)

    tracemalloc.start()
    try:
        assert Reading(**how).read(tmp_path) == 2
        assert tracemalloc.get_traced_memory()[1] < len(log) / 5
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("indent", [0, 2])
@pytest.mark.parametrize("block", [16, 50, 130])
def test_json_document_is_whole_wherever_the_blocks_part(read, monkeypatch, indent, block):
    monkeypatch.setattr(text, "_BLOCK", block)
    monkeypatch.setattr(text, "_OVERLAP", 8)
    document = json.dumps({"f": 2, "steps": [{"f": step} for step in range(10, 30)]}, indent=indent)

    assert read(f'{{"f": 1}}\n[info] solving\n{document}\ndone\n', json="f") == 2


@pytest.mark.parametrize(
    ("line", "is_suspect"),
    [
        ("VISCAL:  Convergence failed", True),
        ("KSP reason: DIVERGED_ITS", True),
        ("ERROR at time 0.5", True),
        ("doAnalyses: TRAN:  Timestep too small", True),
        ("Maximum number of iterations reached", True),
        ("Floating point exception", True),
        ("Convergence was not achieved", True),
        ("relative error = 1.2e-6", False),
        ("Convergence reached, 0 errors", False),
    ],
)
def test_lines_that_look_like_errors_are_pointed_at(tmp_path, line, is_suspect):
    (tmp_path / STDOUT).write_text(f"{line}\nf = 1\n")

    assert logs.suspect_lines(tmp_path) == ([f"stdout.txt: {line}"] if is_suspect else [])
