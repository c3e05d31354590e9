import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import riemiss
from riemiss.cli import main


def test_help_has_examples_and_imports_nothing_heavy():
    script = """if True:
        import sys
        from riemiss.cli import main
        for command in [[], *([name] for name in main.commands)]:
            main([*command, "--help"], standalone_mode=False)
        assert not {"numpy", "numba", "sklearn", "polars", "matplotlib"} & set(sys.modules)
    """
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert shown.returncode == 0, shown.stderr
    assert shown.stdout.count("Examples:") == 1 + len(main.commands)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv --model m", "There is no file absent.csv"),
        ("fit t.csv --model t.csv", "would overwrite an input"),
        ("fit t.csv --model t.csv/m", "is a file, not a folder"),
        ("fit t.csv --model .", "is a folder"),
        ("fit s.npy --model m", "looks like an image"),
        ("fit t.csv --model m --class-weight teff=2", "names teff, but the classes are"),
        ("fit t.csv --model m --rank 2", "--pipeline paper"),
        ("predict t.csv --model t.csv --out p.csv", "is not a riemiss model"),
        ("predict t.csv --model saved --out p.doc", "End it in .csv"),
        ("predict t.csv --model saved --out ./saved", "would overwrite an input"),
        ("evaluate t.csv --model saved --folds 3", "do not apply"),
        ("evaluate t.csv --block 100", "all lie in one block"),
        ("evaluate t.csv --folds 91", "Ask for fewer folds"),
        ("evaluate t.csv --plot plot.txt", "End the name of the picture"),
        ("cluster t.csv --out map", "looks like a table"),
        ("cluster s.npy --out map --window 4", "window must be an odd number"),
        ("cluster s.npy --out map --mask s.npy", "--mask needs"),
        ("cluster s.npy --out t.csv", "is a file, not a folder"),
        ("cluster --out map --bands 1", "--bands needs an IMAGE"),
        ("impute t.csv --out f.parquet", "keeps its format"),
        ("impute s.npy --out f.tif", "should end in .npy"),
        ("impute s.npy --out s.npy", "would overwrite an input"),
        ("inspect s.npy --label crop", "Leave --label out"),
    ],
)
def test_a_mistake_gives_one_message_and_writes_nothing(run, table, model, scene, line, message):
    shutil.copy(table, "t.csv")
    shutil.copy(model, "saved")
    np.save("s.npy", scene.image)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    (error,) = run(*line.split(), code=1).stderr.splitlines()
    assert error.startswith("Error: ")
    assert message in error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_json_holds_the_error_too(run_json):
    assert "There is no file" in run_json("inspect", "absent.csv", code=1)["error"]


def test_a_read_warning_shows_once_and_no_bar_shows_off_a_terminal(run, frame):
    frame.fill_null(-9999).write_csv("filled.csv")
    result = run("impute", "filled.csv", "--out", "again.csv")
    (warning,) = result.stderr.splitlines()
    assert "--nodata" in warning
    assert "--nodata" not in result.stdout


def test_labels_cannot_steer_the_terminal(run, frame):
    frame.with_columns(label="\x1b[2J" + pl.col("label")).write_csv("odd.csv")
    assert "\\x1b[2J" in run("inspect", "odd.csv").stdout


def test_ctrl_c_leaves_no_half_of_a_folder(run, scene, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    np.save("scene.npy", scene.image)
    monkeypatch.setattr("riemiss.io._atomic.save_figure", interrupt)
    said = run("cluster", "scene.npy", "--out", "map", code=130).stderr.splitlines()
    assert [line for line in said if "is compiling" not in line] == ["Error: Interrupted."]
    assert os.listdir() == ["scene.npy"]


INTERRUPTED_WHILE_COMPILING = """
import _thread, signal, threading, numba, riemiss
from riemiss._kernels import compiler
from riemiss._support.parallel import run
from riemiss.cli import main

def never_compiled():
    pass

@numba.extending.overload(never_compiled)
def interrupt_and_hang():
    _thread.interrupt_main()
    threading.Event().wait()

signal.signal(signal.SIGINT, signal.default_int_handler)
kernel = compiler.inner(lambda item: never_compiled())
riemiss.compile_kernels = lambda: run(kernel, [0], 1, lengthy=True)
main(["compile"])
"""


def test_ctrl_c_ends_a_command_without_waiting_for_the_compiler():
    command = [sys.executable, "-c", INTERRUPTED_WHILE_COMPILING]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (ended.returncode, ended.stderr) == (130, "Error: Interrupted.\n")


def test_a_missing_extra_gives_its_install_command(run, table, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = run("fit", table, "--model", "m", "--scheduler", "unused", code=1)
    assert 'pip install "riemiss[dask]"' in result.stderr


def test_a_model_that_classifies_no_series_is_refused(run, table, simulated):
    riemiss.save_model(riemiss.SeasonalHarmonics().fit(simulated.X), "m")
    result = run("predict", table, "--model", "m", "--out", "p.csv", code=1)
    assert "does not classify time series" in result.stderr


def test_a_workbook_with_a_bad_offset_is_called_damaged(run, frame):
    pytest.importorskip("xlsxwriter")
    frame.write_excel(path := Path("t.xlsx"))
    content = bytearray(path.read_bytes())
    content[-3] = 0x7F  # where the archive's directory starts
    path.write_bytes(content)
    assert "cut off or damaged" in run("inspect", path, code=1).stderr
