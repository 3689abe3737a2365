import contextlib
import random
import re

import pytest

from oemde_client.runner.numbers import UnreadableError, only
from oemde_client.runner.tabular import Table, rows
from oemde_client.tables.cells import readings


def read(text, column=2, **keys):
    return Table({"y": column}, **keys).parse(text).columns["y"].tolist()


CALCULIX = """
 displacements (vx,vy,vz) for set TIP and time  0.5000000E+00

        49  4.846075E-12  7.056977E-11 -1.000000E+00
        50  4.846075E-12  7.056977E-11 -2.000000E+00

 displacements (vx,vy,vz) for set TIP and time  0.1000000E+01

        49  4.846075E-12  7.056977E-11 -6.000000E+00
        50 -3.629042E-14  7.062702E-11 -7.000000E+00

 forces (fx,fy,fz) for set ROOT and time  0.1000000E+01

        51  4.846075E-12  7.056977E-11  2.100000E+02

 stresses (elem, integ.pnt.,sxx,syy) for set EALL and time  0.1000000E+01

         1   1 -5.384410E+01 -1.564744E+01 _shell_0000000001
         1   2 -5.066830E+01 -4.672783E-01 _shell_0000000001
"""
PAGE = "Index   frequency       vdb(out)\n------\n"
NGSPICE = (
    f"No. of Data Rows : 3\n    AC Analysis  Wed Dec 23 15:51:37  2026\n------\n{PAGE}"
    f"0\t1.0e+00\t-1.0e-04\t\n1\t2.0e+00\t-2.0e-04\t\n\f\n{PAGE}2\t3.0e+00\t-3.0e-04\t\n\nTime = 0.001\n"
)
XFOIL = """ Calculated polar for: NACA 2412

 1 1 Reynolds number fixed          Mach number fixed

 Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000

   alpha    CL        CD
  ------ -------- ---------
"""


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (XFOIL + "   0.000   0.2371   0.00564\n", {"column": "CL"}, [0.2371]),
        ("# Time\t(f_x f_y f_z)\n1\t(2 3 4)\n", {"column": "f_x"}, [2]),
        ("U\n2\n(\n5\n6\n)\n", {"after": "U", "column": 1}, [5, 6]),
        ("t;T [K]\n1;5\n", {"column": "T"}, [5]),
        ("a\tb\tc\td\n1\t\t5\t7\n2\t\t6\t8\n", {"column": 3}, [5, 6]),
        ("a\t\tb\n1\t\t5\n", {}, [5]),
        ("node head q\nJ1 5 1\n10 6 1\nJ3 7 1\n", {}, [5, 6, 7]),
        ("10 5 1\nJ2 6 1\n11 7 1\nMaximum 7 1\n", {}, [5, 6, 7]),
        ("10 5 1\ntank 6 1\nend\n", {"until": "end"}, [5, 6]),
        ("id,y\n1,5\n2,6\nmean,5.5\n", {}, [5, 6]),
        ("name error\na 5\nb 6\n", {}, [5, 6]),
        ("x y\n4 5\n3 6\n2 7\nx y\n1 8\n", {"after": "x y"}, [5, 6, 7, 8]),
        ("t,y\n1,5.25\n2,-16.50", {}, [5.25, -16.5]),
        (CALCULIX, {"after": "displacements", "column": 4}, [-6, -7]),
        (CALCULIX, {"after": "stresses", "column": 3}, [-53.8441, -50.6683]),
        (NGSPICE, {"after": "AC Analysis"}, [1, 2, 3]),
        (NGSPICE, {"after": "Index", "column": "frequency"}, [1, 2, 3]),
        (NGSPICE.replace("1.0e+00", "nan") + "\f\n" + NGSPICE, {"after": "Index"}, [1, 2, 3]),
        (NGSPICE, {"column": "vdb(out)"}, [-1e-4, -2e-4, -3e-4]),
        ("0\t1.5\t9.9e-01,\t-6.2e-03\t\n", {"column": 4}, [-6.2e-3]),
        ("U   PAGE 1\n7 5\n3 6\nU   PAGE 2\n4 7\nU (continued)\n2 8\n", {"after": "U"}, [5, 6, 7, 8]),
        ("step e\n1 5\n2 6\nstep e\n3 7\n", {"after": "step"}, [5, 6, 7]),
        ("U\n1 5\n2 6\nU\n1 7\n2 8\nS\n1 9\n", {"after": "U"}, [7, 8]),
        (CALCULIX, {"after": "displacements", "column": 4, "which": "all"}, [-1, -2, -6, -7]),
        (CALCULIX, {"after": "displacements", "column": 4, "which": "first"}, [-1, -2]),
        (NGSPICE + NGSPICE.replace("3.0e+00", "4"), {"after": "Index", "which": 2}, [1, 2, 4]),
        (NGSPICE * 2, {"after": "Index", "which": "all"}, [1, 2, 3, 1, 2, 3]),
        ("U\nU\n1 5\nU\n1 6\n", {"after": "U", "which": 2}, [5]),
        ("t=1 e=5\nsolving\nt=2 e=6D0 J\n", {"regex": r"t=(\S+) e=(\S+)"}, [5, 6]),
        ("e = 5\ne = 6\n", {"regex": r"e = (?P<e>\S+)", "column": "e"}, [5, 6]),
        ("U\n0.5\n0.3\nU\n0.2\n", {"after": "U", "column": 1}, [0.2]),
        ("U\n1 5\n\n2 6\nWARNING: small pivot\n3 7\n\n0.25\n", {"after": "U"}, [5, 6, 7]),
        ("U\n\n time = 1.5\n node  u\n ---- ---\n 1 5\n ---- ---\n total 5\n", {"after": "U"}, [5]),
        ("U\nin a\nthe rest of it\n1 5\n", {"after": "U", "skip": 2}, [5]),
        ("U\n1 5\n2 6\nrestart\n3 7\n3 rows\n", {"after": "U", "until": "rows"}, [5, 6, 7]),
        ("U\n1 5\n2 6\n\nS\nid s\n3 7\n", {"after": "U"}, [5, 6]),
        ("U\n7 5\n3 6\nU\n9 7\n2 8\n", {"after": "U", "which": "all"}, [5, 6, 7, 8]),
        ("U\n7 5\n3 6\nU\n9 7\n2 8\n", {"after": "U", "rows": 2}, [7, 8]),
        ("U\n7 5\n3 6\nU\n3 7\n2 8\n", {"after": "U"}, [7, 8]),
        ("0 0 5\n0 1 6\n\n0.5 0 7\n0.5 1 8\n", {"column": 3}, [5, 6, 7, 8]),
        ("0 0 5\n1 0 6\n\n0 1 7\n1 1 8\n", {"column": 3}, [5, 6, 7, 8]),
        ("1 5\n2 6\n\n1 7\n2 8\n", {"which": "all"}, [5, 6, 7, 8]),
        ("id k y\n1 **** 5\n2 **** 6\n", {"column": 3}, [5, 6]),
        ("1 **** 5\n2 1000 6\n", {"column": 3}, [5, 6]),
        ("*****\n n  y\n*****\n 1  5\n", {}, [5]),
        ("1 5 mV 1 s\n2 6 mV 2 ms\n", {}, [5, 6]),
        ("1 5 N\n2 6 H\n3 7 F\n", {}, [5, 6, 7]),
        ("   1   1.2-5\n   2  -7.+11\n   3    .5-1\n", {"widths": (4, 8)}, [1.2e-5, -7e11, 0.05]),
        ("1 5\n\n1 6\n", {"until": ""}, [5]),
        ("1 5\n2 6", {"last_line_end": False}, [5, 6]),
        ("1 5\n2 6\n*******************\nEND", {}, [5, 6]),
        ("# t y\n1 5 ok 2\n# restart\n2 6\n3 7 not converged\n", {"column": "y"}, [5, 6, 7]),
        ("1 7.0D+02\n2 1.0-100\n3 -.5+101\n4 −2.\n", {}, [700, 1e-100, -5e100, -2]),
        ("1-1.5E+00-2.5E+00\n2 1.5-100.25\n3 1.0E+002.0E+00\n", {"column": 3}, [-2.5, -100.25, 2]),
        ("100.123200.456\n         2.000\n", {"widths": (7, 7)}, [200.456, 2]),
        ("1 NaN 5\n2 ****** 6\n", {"column": 3}, [5, 6]),
        ("# Time  force\n0.1\t(1 2 3)\n0.2\t(4 5 6)\n", {"column": 3}, [2, 5]),
        ('Run 7\n"t, s","y"\n1,"5"\n2, 6,\n,\n', {"column": "y"}, [5, 6]),
        ("name,x,y\npump a,,5\npump b,1,6\nTotal,1,11\n", {"column": "Y"}, [5, 6]),
        ("Node Demand Head\nJ1 1.0 5.0\nJ2 2.0 6.0\n\nRun took 2 s\n", {"column": "Head"}, [5, 6]),
        ("2026-01-01 12:00:00,5\n2026-01-01 12:00:01,6\n", {}, [5, 6]),
        ("t\tstage\ty\n0\tstart\t5\n1\tramp up\t6\n2\tpump 2\t7\n", {"column": "y"}, [5, 6, 7]),
        ("t;y\n0;1\n0,5;1,500\n", {"column": "y"}, [1, 1.5]),
        ("0,5 1,5\n1 2,5e1\n", {"decimal_comma": True}, [1.5, 25]),
        ("t (s) lift (N) drag (N)\n1 2 3\n", {"column": "drag"}, [3]),
        ("wall time   peak load\n1 2\n", {"column": "peak load"}, [2]),
        (" NODE FOOT-   U1    U2\n      NOTE\n\n    1        1.5   2.5\n", {"column": "U2"}, [2.5]),
        ("| a | b |\n|---|---|\n| 1 | 5 |\n|---|---|\n| 2 | 6 |\n", {"column": "b"}, [5, 6]),
    ],
)
def test_tables_as_programs_print_them(text, keys, expected):
    assert read(text, **keys) == expected


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("", {}, "no rows of numbers in standard output"),
        (XFOIL, {}, "no rows of numbers"),
        ("name,y\nlift,5\ntotal pressure,6\n", {}, "may be one more row"),
        ("t,y\nNA,NA\n2,5\n", {}, "is not a whole row"),
        ("t,y\n2,5\nNA,NA\n", {}, "'NA', which is not a number"),
        ("case,y\na,error\nb,5\nc,6\n", {}, "is not a whole row"),
        ("case,y\na,5\nb,6\nc,\n", {}, "has nothing in column 2"),
        ("case y z\na 5 1\nb 6 1\nc failed failed\n", {}, "'failed', which is not a number"),
        ("8 5\n9 6\n* 7\n", {"column": 1}, "line 3"),
        ("****\n 5.0\n 6.0\n", {"column": 1}, "is not a whole row"),
        ("10 5 1\n11 6 1\ntank 7 1\n", {}, "may be one more row"),
        ("node y z\ntank 7 1\n10 5 1\n", {}, "is not a whole row"),
        ("left 5 1\nright 6 1\nleft wing 7 1\n", {}, "may be one more row"),
        ("a\tb\tc\n1\t\t5\n", {}, "has nothing in column 2"),
        ("| 1 |   | 5 |\n", {}, "an empty cell"),
        ("y\n1,5\n2,5\n", {"column": 1}, "decimal_comma = true"),
        ("U\n10 5\nwriting restart\n20 6\n", {"after": "U"}, "seem to belong together"),
        ("[[1. 5.]\n ...\n [9. 7.]]\n", {}, "seem to belong together"),
        ("a 5 1\nb 6 1\nc", {}, "cut off"),
        ("1 5.25\n2 6.2", {}, "has no line end"),
        ("1 5.25\n2 6.5\n3 7.5", {}, "has no line end"),
        ("1 5\n", {"after": "U"}, "the heading 'U' is not in"),
        ("U\n1 5\nU\n", {"after": "U"}, "no rows of numbers below 'U'"),
        (re.sub(r" +(49|50) .*\n", "", CALCULIX), {"after": "displacements"}, "seems empty"),
        ("U\n\nstresses\n1 5\n", {"after": "U"}, "seems empty; if not, set skip = 2"),
        ("U\nnode u\n\nS\nelement s\n1 5\n", {"after": "U"}, "seems empty"),
        ("U at time = 1\nS at time = 1\n1 5\n", {"after": "U"}, "seems empty"),
        ("1 5\n2 6", {}, "line 2 of standard output, '2 6' has no line end"),
        ("1 5\n   -", {}, "cut off"),
        (NGSPICE.partition("2\t3.0")[0], {}, "a page's header and no rows"),
        ("1 5\n2 6\n", {"until": "done"}, "no line after it has the label"),
        ("1 5\n2 6\n", {"rows": 3}, "it has 2 rows, not 3"),
        ("1 5 1\n2 6\n3 7 1\n", {}, "has 2 numbers where the first row has 3"),
        ("1 5\n2 6 1\n", {}, "has 3 numbers where the first row has 2"),
        ("U\n1 5 1\n\n2 6\n", {"after": "U"}, "has 2 numbers"),
        ("1,5,1\n2,6\n", {}, "has 2 numbers"),
        ("1,5\n2,\n", {}, "has nothing in column 2"),
        ("1,5\nx,y6\n2,x\n", {}, "line 2"),
        ("1 5\n2\n", {}, "no column 2"),
        ("1 5\n2 diverged\n", {}, "'diverged', which is not a number"),
        ("1 diverged\n2 5\n", {}, "is not a whole row"),
        ("1 5\n2 NaN\n3 7\n", {}, "not a finite number"),
        ("1 -nan(ind)\n2 5\n", {}, "not a finite number"),
        ("1 5\nInfinity -1.#IND\n", {}, "not a finite number"),
        ("1 5.0\n2******\n", {}, "too wide"),
        ("   1   5.0\n**********\n", {}, "line 2"),
        ("5.0\n*****\n6.0\n", {"column": 1}, "too wide"),
        ("t,y\n#DIV/0!,5\n2,6\n", {"column": 1}, "'#DIV/0!', which is not a finite number"),
        ("1 5\n#N/A 6\n", {"column": 1}, "not a finite number"),
        ("U\n1 nan\nU\n1 6\n", {"after": "U", "which": "all"}, "line 2"),
        ("U\n1 5\nU\n", {"after": "U", "which": "all"}, "no rows of numbers"),
        ("U\n1 5\n", {"after": "U", "which": 2}, "which is 2, but standard output has 1 such table"),
        ("e=5\ne=NaN\n", {"regex": r"e=(\S+)", "column": 1}, "line 2 of standard output: 'NaN'"),
        ("e=5\ne=1.5e3\n", {"regex": r"e=([\d.]+)", "column": 1}, "takes only '1.5'"),
        ("e=5\ne=6", {"regex": r"e=(\S+)", "column": 1}, "seems cut off"),
        ("f=5\n", {"regex": r"e=(\S+)", "column": 1}, "matches nothing"),
        ("U\n1 5\n2 6\n\nnew time step chosen\n\n3 7\n", {"after": "U"}, "seem to belong together"),
        ("U\n7 5\n3 6\nsolver restarted\n4 7\n", {"after": "U"}, "seem to belong together"),
        ("U\n7 5\n3 6\n\n*WARNING: a pivot\n is too small\n\n4 7\n", {"after": "U"}, "belong together"),
        ("id y\n7 5\n3 6\nid y\n9 7\n2 8\n", {"after": "id y"}, 'set which = "all" to join the pages'),
        ("U\n1 5\n2 6\n\n11.5 0.25\n", {"after": "U"}, 'set until = "" to end the table'),
        ("U\n1 5\n2 6\n\n1 70\n2 80\n", {"after": "U"}, 'set until = "" to end the table'),
        ("1******** 5.0 7.0\n2******** 6.0 8.0\n", {"column": 3}, "may fill several columns"),
        ("   n     y\n**********\n   2   5.0\n", {}, "is not a whole row"),
        ("1 950 mV\n2 1.2 V\n", {}, "has column 2 in V, and an earlier row in mV"),
        ("1,0,\n2,9,mm/s\n3,1,m/s\n", {}, "in m/s, and an earlier row in mm/s"),
        ("1 2.5\n2 1.2-5\n", {}, "for Nastran's form of an exponent, give widths"),
        ("1 1e999\n", {}, "too large"),
        ("1 5\n2 2.2u\n", {}, "'2.2u'"),
        ("1 5\n2 100.1200.4\n", {}, "give widths"),
        ("U\n1 5\n2 6\nsolver restarted\n3 7\n", {"after": "U"}, "line 4 of standard output, 'solver"),
        ("U\n9 5 1\n#? 6 1\n3 7 1\n", {"after": "U"}, "seem to belong together"),
        (NGSPICE.replace("1.0e+00", "nan"), {"after": "Index"}, "not a finite number"),
        (CALCULIX, {}, "starts a second table"),
        ("0,5 1,5\n", {}, "decimal_comma = true"),
        ("1;1,500\n2;2,500\n", {}, "decimal_comma = true"),
        ("1;1,5\n2;2.5\n", {}, "a point among decimal commas"),
        ("t lift\n1 2\n", {"column": "lif"}, "did you mean 'lift'?"),
        ("t y y\n1 2 3\n", {"column": "y"}, "columns 2 and 3"),
        ("f v(a) v(b)\n1 2 3 4 5\n", {"column": "v(b)"}, "does not match the 5 fields"),
    ],
)
def test_a_table_that_is_not_whole_is_a_failure(text, keys, message):
    with pytest.raises(UnreadableError, match=re.escape(message)):
        read(text, **keys)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("U\n7 5\n3 6\n\nsecond pass\n4 7\n", "line 6, '4 7' is not read"),
        ("U\n7 5\n3 6\n\n4 7\n", "line 5, '4 7' is read as a row"),
        ("U\n1 5\n2 6\n\n3 7\n\nS\n1 8\n", None),
        (CALCULIX.replace("displacements", "U"), None),
    ],
)
def test_an_end_that_is_a_guess_is_pointed_out(text, doubt):
    doubts = Table({"y": 2}, after="U").parse(text).doubts
    assert [each.partition(", though")[0] for each in doubts] == ([doubt] if doubt else [])


@pytest.mark.parametrize("row", ["  {}  {:.4E} 1.0 ok\n", "{},{:.4E}\n", "  {}{:.4E}\n"])
def test_a_file_cut_anywhere_inside_a_row_is_a_failure(row):
    text = "U\n" + "".join(row.format(index, -index / 7) for index in range(8, 12))
    assert len(read(text, after="U")) == 4
    for end in range(len(text)):
        if end <= len("U\n") or "\n" not in text[end - 1 : end + 1]:
            with pytest.raises(UnreadableError):
                read(text[:end], after="U")


@pytest.mark.parametrize("number", ["7.0D+02", "1.5Q-3", "-0.8125-117", ".5", "9.", "+3e2"])
def test_an_imported_cell_a_single_number_and_a_column_have_one_grammar(number):
    assert [readings(number)["."]] == [only(number)] == read(f"1 {number}\n")


def test_a_long_table_keeps_every_row():
    text = "".join(f"{index} {index}.0D+00\n" for index in range(70_000))
    assert read(text) == list(range(70_000))


def test_the_quick_pattern_for_rows_changes_no_result(monkeypatch):
    rng = random.Random(1)
    pieces = [*'-+.,; \t\n"*e(#\f', "NaN", "1", "-100", "x", "total", ""]
    cases = []
    for _ in range(1500):
        row = rng.choice(
            ["{} {:.2f} 3.5\n", "{},{:.2f},a\n", "{};{:.2f}\n", "n{} {:.1E}-3.5 ok\n", "a b{}\t{:.2f}\t1\n"]
        )
        text = "".join(row.format(index, rng.uniform(-9, 9)) for index in range(4))
        at = rng.randrange(len(text) // 4 + 1, len(text))
        cases.append(text[:at] + rng.choice(pieces) + text[at + rng.randrange(2) :])

    def result(text):
        with contextlib.suppress(UnreadableError):
            return read(text)

    quick = [result(text) for text in cases]
    monkeypatch.setattr(rows.Rows, "_usual_row", lambda self: "(?!)")
    assert [(text, each) for text, each in zip(cases, quick, strict=True) if each != result(text)] == []
    assert 200 < sum(map(bool, quick)) < 1300
