import re
from pathlib import Path


def test_the_example_prints_the_summary_shown(capsys):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", readme, re.S)[1]
    shown = re.search(r"```text\n(.*?)```", readme, re.S)[1]
    exec(code, {})
    assert shown in capsys.readouterr().out
