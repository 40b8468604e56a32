import json
import subprocess
import sys

import pytest

import kstpp.reading.stages


@pytest.mark.parametrize(
    ("arguments", "unwanted"), [(["--help"], ["torch", "pandas"]), (["inspect", "events.csv"], ["torch"])]
)
def test_light_commands_import_no_heavy_library(arguments, unwanted, catalog_table, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "kstpp.cli", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and imported.isdisjoint(unwanted)


def test_a_fault_is_one_line(kstpp_command):
    assert kstpp_command("inspect", "[b]no.csv", status=1).err.startswith("Error: [b]no.csv: there is no such file.")
    assert "horizon" in kstpp_command("inspect", "a.csv", "--horizon", "soon", status=1).err
    assert "--out" in kstpp_command("fit", "a.csv", status=2).err


def test_ctrl_c_is_quiet(kstpp_command, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(kstpp.reading.stages, "understand", interrupt)
    assert not kstpp_command("inspect", "a.csv", status=130).err.strip()


def test_inspect_says_what_was_understood(kstpp_command, catalog_table):
    options = ["--region", "-117,-116,33,33.5", "--mark", "magnitude"]
    facts = json.loads(kstpp_command("inspect", "events.csv", "--json", *options).out)
    inside = (catalog_table.latitude <= 33.5).sum()
    assert (facts["sequences"], facts["events"], facts["region"]) == (1, inside, [-117, -116, 33, 33.5])
    assert facts["columns"] == {"time": "time", "x": "longitude", "y": "latitude", "mark": "mag"}
    assert (
        f"Note     {200 - inside} rows lay outside the region" in kstpp_command("inspect", "events.csv", *options).out
    )


def test_a_column_name_cannot_steer_the_terminal(kstpp_command, catalog_table):
    catalog_table.rename(columns={"mag": "\x1b[2J"}).to_csv("events.csv", index=False)
    assert "mark = \\x1b[2J" in kstpp_command("inspect", "events.csv", "--mark", "\x1b[2J").out
