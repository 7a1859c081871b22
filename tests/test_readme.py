"""The README and the worked example print what they show."""

import re
import shlex
from pathlib import Path

import pytest

from esda_opg.cli.main import main


@pytest.mark.parametrize(
    ("page", "outputs"), [("README.md", 2), ("docs/tutorial.md", 4), ("docs/counts.md", 1)]
)
def test_each_output_shown_comes_from_the_code_above_it(
    page, outputs, capsys, monkeypatch, tmp_path
):
    text = (Path(__file__).parents[1] / page).read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    printed, checked = "", 0
    for kind, block in re.findall(r"```(python|console|text)\n(.*?)```", text, re.S):
        if kind == "python":
            exec(block, {})
        elif block.startswith("$ esda-opg"):
            assert main(shlex.split(block.replace("\\\n", ""))[2:]) == 0
        printed = capsys.readouterr().out or printed
        if kind == "text":
            remaining = iter(printed.splitlines())  # so the lines must come in order
            assert all(line in remaining for line in block.splitlines() if line != "...")
            checked += 1
    assert checked == outputs
