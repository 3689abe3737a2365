"""Files as people and spreadsheets save them: the clean file's result, or the cause."""

import pytest

from oemde_client.tables import reading
from oemde_core import Choice, Constraint, Integer, InvalidInputError, Real
from oemde_core.problem import Problem
from oemde_core.space import Space

SPACE = Space({"r1": Real(0, 1e5), "turns": Integer(1, 4000), "core": Choice(["air", "café"])})
HEADER = "r1,turns,core,value\n"
CLEAN = HEADER + "1234.5,3,air,-0.25\n0.5,1200,café,1.125\n"
RESULT = [([1234.5, 3, 0], -0.25), ([0.5, 1200, 1], 1.125)]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
JSON = '{"r1": 1234.5, "turns": 3, "core": "air", "value": -0.25}'
NESTED = '{"Params": {"R1": "0.5", "turns": 1200, "core": "café"}, "value": 1.125}'


def read(data, problem=None, **options):
    data = data.encode() if isinstance(data, str) else data
    return reading.read(data, problem or Problem(SPACE), reading.Options(**options)).points


def values(data, **options):
    return [(x.tolist(), outcome.value) for x, outcome in read(data, **options)]


VARIANTS = {
    **{e: CLEAN.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"ends {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n,,,\n", "\r\r\n")},
    **{f"parted {gap!r}": CLEAN.replace(",", gap) for gap in ("\t", ";", "|", "   ", " , ")},
    "decimal commas": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "grouped": GERMAN.replace("1234", "1.234").replace("1200", "1.200"),
    "grouped by spaces": GERMAN.replace("1234", "1\u202f234"),
    "grouped and quoted": CLEAN.replace("1200", '"1,200"'),
    "upper case": CLEAN.upper(),
    "decomposed": CLEAN.replace("é", "e\u0301"),
    "title": "Coil runs; value, by r1\n\n" + CLEAN,
    "title in a code page": "Résumé\n".encode("cp1252") + CLEAN.encode(),
    "numpy": "# " + CLEAN.replace(",", " "),
    "remarks": f"```csv\n{CLEAN}# the end\n```\n",
    "joined": CLEAN.replace("0.5,", f"\ufeff{HEADER}0.5,"),
    "notations": CLEAN.replace("-0.25", "−2.5D-01").replace(",3,", ",3.0,").replace("1234.5", "１２３４．５"),
    "other columns": ',value,core,note,turns,r1\n0,-0.25,air,"a,\nb",3,1234.5\n1,1.125,café,,1200,0.5',
    "json lines": f"// runs\n{JSON}\n\n{NESTED}",
    "json list": f"[\n{JSON},\n{NESTED}\n]",
}


@pytest.mark.parametrize("data", VARIANTS.values(), ids=VARIANTS)
def test_a_variant_gives_the_clean_result(data):
    assert values(data) == RESULT


REFUSED = [
    ("r1;turns;core;value\n1.234;3;air;7", "line 2: r1: '1.234' may be 1.234 or 1234; .* --decimal"),
    (HEADER + '"1,234",3,air,7', "line 2: r1: '1,234' may be 1234 or 1.234"),
    (HEADER + '0.5,3,air,"0,5"\n1.234,3,air,1', "line 3: r1: '1.234' may be"),
    (CLEAN.encode("cp1252"), r"line 3: core: 'caf\?' is not UTF-8; .*--encoding"),
    (CLEAN + "1,5,3,air,7", "line 4: '1,5,3,air,7' has 5 cells, and the header 4; quote"),
    (CLEAN + "1,3,air", "line 4: '1,3,air' has 3 cells"),
    (CLEAN + "1,3,air,", "line 4: it has no value; .*--missing"),
    (CLEAN + "1,3,air,5%", "line 4: value: '5%' is not a number"),
    (CLEAN + "1,3,air,10²", "line 4: value: '10²' is not a number"),
    (CLEAN + "1,3.5,air,1", "line 4: parameters.turns: 3.5 is not a whole number"),
    (CLEAN + "1,3,iron,1", "line 4: core: 'iron' is not among"),
    ('r1,turns,core,value,note\n1,3,air,1,"a\n2,3,air,1,b\n', "line 2: check the quotes"),
    ("r1,turns,core,value,state\n1,3,air,0,FAILED", "line 2: it has the value 0.0, but is marked 'FAILED'"),
    (CLEAN.replace("value", "loss"), r"no column 'value' \(not used: \['loss'\]\); .*--column value="),
    (CLEAN.replace("r1", "R (ohm)"), r"line 1: there is no column 'r1' .*R \(ohm\).*--column r1="),
    ("r1,r1,turns,core,value\n1,2,3,air,4", "two columns are named 'r1'"),
    (JSON.replace("{", '{"r1": 1, '), "line 1: two columns are named 'r1'"),
    (JSON.replace("-0.25", "true"), "line 1: value: it must be a number, got True"),
    (f"{JSON}\n{JSON[:-9]}", "line 2: this is not JSON"),
    (b"PK\x03\x04...", "save the sheet as CSV"),
    ("\n", "it is empty"),
]


@pytest.mark.parametrize(("data", "cause"), REFUSED)
def test_a_doubtful_file_is_refused_with_the_cause(data, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read(data)


def test_options_settle_what_a_file_leaves_open():
    doubtful = "r1;turns;core;value\n1.234;3;air;7"
    assert [values(doubtful, decimal=mark)[0][0][0] for mark in ".,"] == [1.234, 1234]
    assert values(CLEAN.encode("cp1252"), encoding="cp1252") == RESULT
    renamed = CLEAN.replace("r1", "R (ohm)").replace("value", "Loss")
    assert values(renamed, columns={"r1": "R (ohm)", "value": "loss"}) == RESULT
    assert values(CLEAN + "1,3,air,N/A", missing="failed") == [*RESULT, ([1, 3, 0], None)]
    assert read(CLEAN + "1,3,air,", missing="queue")[-1][1] is None
    with pytest.raises(InvalidInputError, match=r"'1234\.5' does not fit --decimal"):
        read(CLEAN, decimal=",")


def test_metrics_come_from_constraints_prefixes_and_options():
    problem = Problem(Space([(0, 1)]), constraints={"gain": Constraint(min=1)})
    text = "x0,value,Gain,metrics.mass,Time,other\n1,2,3,4,5,6"
    ((_, outcome),) = read(text, problem, columns={"metrics.seconds": "time"})
    assert outcome.metrics == {"gain": 3, "mass": 4, "seconds": 5}
    with pytest.raises(InvalidInputError, match="line 2: metrics lacks 'gain'"):
        read("x0,value\n1,2", problem)


def with_second_line(line, text=CLEAN):
    return text.replace("\n", f"\n{line}\n", 1)


WITH_UNITS = [
    *map(
        with_second_line, ["ohm,-,-,W", "[Ω],[-],[-],[W/m2]", "(1/s),,,", "1/min,count,text,%", "# ohm,,,W"]
    ),
    with_second_line("10^3 ohm,-"),
    with_second_line("°C,-,-,m²").encode().replace("°".encode(), b"\xb0"),
    with_second_line("kΩ;;;W", GERMAN),
    with_second_line("ohm W", CLEAN.replace(",", " ")),
    with_second_line("ohm,,,W").replace("0.5,", f"{HEADER}ohm,,,W\n0.5,"),
]


@pytest.mark.parametrize("data", WITH_UNITS)
def test_a_row_of_units_below_the_header_is_left_out_and_reported(data):
    assert values(data) == RESULT
    skipped = reading.read(data.encode() if isinstance(data, str) else data, Problem(SPACE)).skipped
    assert skipped[0].startswith("line 2: ")
    assert "row of units" in skipped[0]


@pytest.mark.parametrize(
    "line",
    ["5 ohm,3x,-,1 W", "err,3,-,err", "err,err,air,err", "ohm,-,-,7", "nan,nan,-,nan", "-,-,-,N/A", "1"],
)
def test_a_faulty_first_row_is_not_taken_for_units(line):
    with pytest.raises(InvalidInputError, match="line 2: "):
        read(with_second_line(line))


def test_words_are_not_taken_for_units_further_down_or_where_every_parameter_is_a_choice():
    with pytest.raises(InvalidInputError, match="line 4: "):
        read(CLEAN + "ohm,-,-,W")
    problem = Problem(Space({"core": Choice(["air", "iron"])}))
    assert len(read("core,value\n[-],[W]\nair,1", problem)) == 1
    with pytest.raises(InvalidInputError, match="line 2: core: 'irn'"):
        read("core,value\nirn,crashed\nair,1", problem)
