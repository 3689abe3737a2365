"""Several commands, their environment, and the signs by which a simulator's run has failed."""

import json

import pytest

from oemde_client import InvalidInputError
from oemde_client.runner import Study
from tests.runner.processes import lines
from tests.support import oemde


@pytest.fixture
def simulate(tmp_path, name):
    """A study with the given [simulation] table, whose objective is the last line of the output."""

    def simulate(table):
        path = tmp_path / "study.toml"
        top = f'name = "{name}"\nmax_evaluations = 6\nparameters.x = {{ min = 0, max = 1 }}\n'
        path.write_text(f"{top}[simulation]\n{table}\n")
        return Study(path, tmp_path / "oemde-runs")

    return simulate


def commands(*scripts):
    return f"commands = {json.dumps([['sh', '-c', script] for script in scripts])}\n"


def test_commands_run_in_order_in_one_folder(simulate):
    build = "printf '#!/bin/sh\\ncat mesh' > solver; chmod +x solver"
    table = f"commands = {json.dumps([['sh', '-c', 'echo {{x}} > mesh; ' + build], ['./solver']])}"

    assert simulate(table).check().value == 0.5


@pytest.mark.parametrize(
    ("second", "keys", "reason"),
    [
        ("exit 3", "", "command 2 (sh) exited with status 3"),
        ("echo ERROR in mesh", 'fail_if = ["ERROR"]', "command 2 (sh) printed 'ERROR'"),
    ],
)
def test_failed_command_is_named_and_the_rest_do_not_run(simulate, second, keys, reason):
    trial = simulate(commands("echo 1", second, "touch third") + keys).check()

    assert trial.value is None
    assert reason in trial.failure
    assert not (trial.folder / "third").exists()


def test_time_out_counts_all_commands_together(simulate):
    trial = simulate(commands(*["sleep 0.3; echo 1"] * 4) + "timeout_seconds = 0.5").check()

    assert "timed out after 0.5 s" in trial.failure


@pytest.mark.parametrize(
    ("script", "keys", "reason"),
    [
        ("echo ' *ERROR in e_c3d'", 'fail_if = ["*ERROR"]', "*ERROR in e_c3d"),
        ("echo 'FATAL: diverged' >&2", 'fail_if = "FATAL"', "FATAL: diverged"),
        (r"printf '\033[31mFA\033[0mTAL\r\n'", 'fail_if = ["other", "FATAL"]', "FATAL"),
        ("echo Converged", 'require = ["Converged", "Job finished"]', "never printed 'Job finished'"),
        ("true", "exit_codes = [2]", "exited with status 0"),
        ("echo 'f = 1'; kill -SEGV $$", "exit_codes = [0, 11, 139]", "killed by signal 11"),
    ],
)
def test_solver_that_prints_a_value_still_fails_by_the_studys_signs(study, script, keys, reason):
    trial = study(f"{script}\necho 'f = 0.01'", simulation=keys).check()

    assert trial.value is None
    assert reason in trial.failure


def test_run_that_meets_every_sign_has_its_value(study):
    keys = 'fail_if = ["E.ROR", "error"]\nrequire = ["Job finished"]\nexit_codes = [0, 2]'

    assert (
        study("echo ERROR; echo 'Job finished' >&2; echo 'f = 4'; exit 2", simulation=keys).check().value == 4
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('command = ["sh"]\ncommands = [["sh"]]', "command or commands, not both"),
        ('commands = ["sh", "x"]', r"commands\[0\] must be a list"),
        ('commands = [["sh"], ["no-such-solver"]]', r"commands\[1\]: the program 'no-such-solver'"),
        ('command = ["sh"]\nfail_if = [" "]', "fail_if: each must be some text"),
        ('command = ["sh"]\nexit_codes = []', "exit_codes"),
        ('command = ["sh"]\nenvironment = { "A=B" = "1" }', "cannot be the name of a variable"),
        ('command = ["sh"]\nenvironment = { GPU = "{{OEMDE_SLOTS}}" }', "environment.GPU.*OEMDE_SLOT'"),
        ('command = ["sh"]\nlinks = ["mesh"]', "links: there is no"),
    ],
)
def test_mistake_in_the_steps_is_refused_before_a_run(simulate, table, message):
    with pytest.raises(InvalidInputError, match=message):
        simulate(table).validate()


def test_simulations_at_a_time_have_their_own_slots_and_know_their_ids(study, client, name, tmp_path):
    script = """mkdir "$HERE/gpu$GPU" || exit 1
    echo "$OEMDE_ID $OEMDE_SLOT $GPU $THREADS" >> "$HERE/seen"
    until [ $(wc -l < "$HERE/seen") -ge 3 ]; do sleep 0.02; done
    rmdir "$HERE/gpu$GPU"; echo "f = $1" """
    keys = 'environment = { GPU = "{{OEMDE_SLOT}}", THREADS = 4 }'

    study(script, 12, simulation=keys).run(client, workers=3)

    seen = [line.split() for line in lines(tmp_path / "seen")]
    assert sorted(row[0] for row in seen) == sorted(e.id for e in client.session(name).evaluations())
    assert {tuple(row[1:]) for row in seen} == {(slot, slot, "4") for slot in "012"}


def test_links_are_not_copied_and_outlive_the_evaluations(study, client, tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh/nodes").write_text("f = 7\n")

    status = study("test -L mesh && cat mesh/nodes", 4, simulation='links = ["mesh/"]').run(client)

    assert (status.failed, status.best.value) == (0, 7)
    assert (tmp_path / "mesh/nodes").read_text() == "f = 7\n"


@pytest.mark.parametrize(
    ("keys", "tables"),
    [('links = ["case"]\ntemplates = ["case/deck"]', ""), ('links = ["case"]', 'file = "case/deck"')],
)
def test_template_or_output_behind_a_link_is_refused(study, tmp_path, keys, tables):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/deck").write_text("{{x}}")

    with pytest.raises(InvalidInputError, match="its own case/deck"):
        study(simulation=keys, tables=tables).validate()


def test_check_shows_the_line_of_each_number_and_lines_that_look_like_errors(write, tmp_path):
    script = """echo 'step 1 f = 9'; echo '0 errors, relative error = 1.5e-3'; echo 'step 2 f = 3'
    echo 'VISCAL: Convergence failed'; echo 'lift 12'; echo 'matrix is singular' >&2"""
    path = write(script, tables="[metrics.lift]\nregex = 'lift (\\S+)'")

    shown = oemde("run", path, "--check", cwd=tmp_path).stdout

    assert "stdout.txt, line 3 (the last of 2 matches): step 2 f = 3" in shown
    assert "stdout.txt, line 5 (1 match): lift 12" in shown
    assert "stdout.txt: VISCAL: Convergence failed" in shown
    assert "stderr.txt: matrix is singular" in shown
    assert "relative error" not in shown


def test_run_that_stops_early_still_prints_its_document(write, server, tmp_path):
    done = oemde("run", write("exit 3", 3), "--server", server.address, "--json", cwd=tmp_path)

    document = json.loads(done.stdout)
    assert (done.returncode, document["evaluations"], document["best"]) == (1, 0, None)
    assert "stopped early" in document["error"]
