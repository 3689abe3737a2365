import json
import math
import subprocess
import sys

import pytest
from gest_api.vocs import VOCS, ContinuousVariable

from oemde_client.adapters.gest import OemdeGenerator
from tests.support import VARIANTS

PLANE = {"variables": {"x": [-5, 5], "y": [-5, 5]}, "objectives": {"f": "MINIMIZE"}}
GRID = {**PLANE, "variables": {"x": {1, 2, 4, 8}, "y": {-1, 0, 1}}}


def generator(vocs=PLANE, **keywords):
    return OemdeGenerator(VOCS(**vocs), seed=1, **keywords)


def evaluated(points):
    return [{**p, "f": (p["x"] - 1) ** 2 + (p["y"] - 1) ** 2, "sum": p["x"] + p["y"]} for p in points]


@pytest.mark.parametrize("variant", VARIANTS)
def test_suggest_returns_exactly_the_number_asked_for(variant):
    source, points = generator(**VARIANTS[variant]), []
    for count in (1, 0, 23, 7, 2, 9):
        batch = source.suggest(count)
        assert len(batch) == count
        points += batch
        source.ingest(evaluated(batch[1:]))  # the first of each never comes back
    assert len({p["_id"] for p in points}) == len({(p["x"], p["y"]) for p in points}) == 42


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_used_up_space_is_a_value_error_that_loses_no_point(variant):
    source = generator(GRID, **VARIANTS[variant])
    points = source.suggest(9)
    source.ingest(evaluated(points[:4]))
    with pytest.raises(ValueError, match="cannot suggest 4 points: the space has 3 left"):
        source.suggest(4)
    assert len({(p["x"], p["y"]) for p in points + source.suggest(3)}) == 12
    assert len(generator(GRID, noisy=True, **VARIANTS[variant]).suggest(20)) == 20


def test_with_no_number_it_suggests_one_point_or_a_generation():
    assert len(generator().suggest()) == 1
    source = generator(algorithm="mde", population=7)
    for _ in range(2):
        points = source.suggest(None)
        assert len(points) == 7
        source.ingest(evaluated({k: v for k, v in p.items() if k != "_id"} for p in points))


@pytest.mark.parametrize(
    ("constraint", "best"), [(["LESS_THAN", 1], 0.5), (["GREATER_THAN", 4], 2), (["BOUNDS", -2, 0], 2)]
)
def test_constraints_move_the_optimum(constraint, best):
    source = generator({**PLANE, "constraints": {"sum": constraint}})
    for _ in range(50):
        source.ingest(evaluated(source.suggest(2)))
    assert source.best["f"] == pytest.approx(best, abs=0.02)
    assert source.vocs.constraints["sum"].check(source.best["sum"])


def test_it_maximizes_over_discrete_variables_with_constants_and_observables():
    variables = {
        "size": {0.5, 2, 16},
        "core": {"air", "iron", None},
        "turns": ContinuousVariable(domain=[0.5, 4.5], dtype=int),
    }
    vocs = {"objectives": {"f": "MAXIMIZE"}, "constants": {"k": 3}, "observables": {"note"}}
    source = generator({"variables": variables, **vocs})
    for _ in range(9):
        points = source.suggest(4)
        assert all(p.keys() == {*variables, "k", "_id"} for p in points)
        values = [p["k"] * p["size"] * p["turns"] + (p["core"] == "iron") for p in points]
        source.ingest([{**p, "f": f, "note": "text"} for p, f in zip(points, values, strict=True)])
    assert source.best == {"size": 16, "core": "iron", "turns": 4, "k": 3, "f": 193}


def test_points_from_elsewhere_count_and_are_not_suggested_again():
    source = generator({**GRID, "constants": {"k": 3}})
    source.ingest(evaluated([{"x": x, "y": y, "k": 3} for x in (1, 2, 4) for y in (-1, 0, 1)]))
    for outside in ({"x": 3}, {"k": 4}):
        with pytest.warns(UserWarning, match="left out"):
            source.ingest([{"x": 8, "y": 0, "k": 3, "f": -1, **outside}])
    assert source.best == {"x": 1, "y": 1, "k": 3, "f": 0}
    assert [p["x"] for p in source.suggest(3)] == [8, 8, 8]


def test_a_faulty_result_refuses_the_whole_batch_and_the_first_result_stands():
    source = generator()
    good, other = evaluated(source.suggest(2))
    for bad, message in [({**other, "_id": 99}, "_id 99"), ({"_id": 2}, "'f' is"), ({"f": 1}, "'x' is")]:
        with pytest.raises(ValueError, match=rf"results\[1\]: .*{message}"):
            source.ingest([good, bad])
    assert source.best is None
    source.ingest([good, {**good, "f": -1}])
    assert source.best["f"] == good["f"]


def test_failures_never_end_the_search():
    source = generator()
    for value in (None, math.nan):
        source.ingest([{**point, "f": value} for point in source.suggest(60)])
    assert source.best is None
    assert len(source.suggest(3)) == 3


def test_several_objectives_give_a_front_along_their_trade_off():
    source = generator(
        {"variables": {"x": [-5, 5], "y": [-5, 5]}, "objectives": {"f": "MINIMIZE", "g": "MAXIMIZE"}}
    )
    for _ in range(10):
        points = source.suggest(4)
        source.ingest(
            [p | {"f": p["x"] ** 2 + p["y"] ** 2, "g": -((p["x"] - 2) ** 2) - p["y"] ** 2} for p in points]
        )
    along = [p["x"] for p in source.front if abs(p["y"]) < 0.2]
    assert len(along) > 15
    assert (min(along), max(along)) == pytest.approx((0, 2), abs=0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"objectives": {f"f{n}": "MINIMIZE" for n in range(11)}}, "2 to 10 objectives"),
        ({"objectives": {"f": "EXPLORE"}}, "got ExploreObjective"),
        ({"variables": {"t": "CONTEXTUAL"}}, "variables.t: .* contextual"),
        ({"variables": {"v": ContinuousVariable(domain=[0, 1], dtype=(float, (3,)))}}, "no arrays"),
        ({"variables": {"x": [0, math.inf]}}, "variables.x: max must be a finite"),
    ],
)
def test_a_vocs_that_does_not_fit_is_a_value_error(change, message):
    with pytest.raises(ValueError, match=message):
        generator({**PLANE, **change})


DRIVER = """
import json
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from oemde_client.adapters.gest import OemdeGenerator

def simulate(p):
    return {"f": (p["x"] - p["k"]) ** 2 + (p["n"] - 4) ** 2, "c": p["x"], "seen": p["n"]}

vocs = VOCS(
    variables={"x": [-5, 5], "n": {1, 2, 4, 8}}, objectives={"f": "MINIMIZE"},
    constraints={"c": ["LESS_THAN", 1]}, constants={"k": 2.0}, observables={"seen"},
)
generator = OemdeGenerator(vocs, seed=1)
ensemble = Ensemble(
    sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
    gen_specs=GenSpecs(generator=generator, vocs=vocs, batch_size=4),
    alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
    exit_criteria=ExitCriteria(sim_max=100),
    libE_specs=LibeSpecs(comms="threads", nworkers=2, gen_on_manager=True),
)
history, _, flag = ensemble.run()
ended = history[history["sim_ended"]]
best = ended[ended["c"] < 1]["f"].min()
print(json.dumps({"flag": flag, "ids": len(set(ended["_id"])), "best": best}))
"""


def test_libensemble_drives_it_to_the_constrained_optimum(tmp_path):
    # In a process of its own: libEnsemble takes over logging, and writes to the current folder.
    command = [sys.executable, "-c", DRIVER]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert run.returncode == 0, run.stderr
    result = json.loads(run.stdout.splitlines()[-1])
    assert result == {"flag": 0, "ids": 100, "best": pytest.approx(1, abs=0.05)}


def test_a_row_that_xopt_marks_as_an_error_is_a_failure():
    source = generator({**PLANE, "constraints": {"sum": ["LESS_THAN", 20]}})
    alone, in_a_table, good = source.suggest(3)
    error = {"xopt_runtime": 0.1, "xopt_error": True, "xopt_error_str": "Traceback"}
    source.ingest([alone | error, in_a_table | error | {"f": math.nan, "sum": math.nan}])
    assert source.best is None
    with pytest.raises(ValueError, match="'f' is missing"):
        source.ingest([good | {"xopt_error": False}])
    source.ingest([good | {"xopt_error": False, "f": [3.0], "sum": 0}, alone | {"f": 0, "sum": 0}])
    assert source.best["f"] == 3
    source.ingest([{"x": 1, "y": 1, "f": 2, "sum": 2, "_id": math.nan, "xopt_error": math.nan}])
    assert source.best["f"] == 2


def test_steps_starts_conditions_and_rules_speak_of_the_variables_own_values():
    vocs = {**PLANE, "variables": {"x": {8, 1, 4, 2}, "y": [-5, 5], "fin": {"none", "plate"}}}
    source = generator(
        vocs,
        step={"y": 0.1},
        start={"x": 2, "y": 0.3, "fin": "plate"},
        when={"y": "fin == 'plate'"},
        parameter_constraints=["x + y <= 4"],
    )
    points = []
    for _ in range(40):
        points += source.suggest(1)
        source.ingest(evaluated(points[-1:]))
    seen = [(p["x"], p["y"], p["fin"]) for p in points]
    assert seen[0] == (2, 0.3, "plate")
    assert len(set(seen)) == 40
    assert all(x + y <= 4 and y == round(y, 1) for x, y, fin in seen if fin == "plate")
    assert all(x <= 4 and y == -5 for x, y, fin in seen if fin == "none")
    with pytest.warns(UserWarning, match="breaks the parameter constraint"):
        source.ingest(evaluated([{"x": 8, "y": 0, "fin": "plate"}]))
    with pytest.raises(ValueError, match="step: there is no variable 'z'"):
        generator(step={"z": 1})
