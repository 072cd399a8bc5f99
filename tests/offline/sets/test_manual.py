"""The code in docs/sets.md runs as it is printed."""

import re
import shutil

import matplotlib

import support


def test_the_manuals_code_runs(tmp_path, monkeypatch):
    matplotlib.use("agg")
    shutil.copytree(support.EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    page = (support.ROOT / "docs" / "sets.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)
    assert len(blocks) == 2
    for block in blocks:
        exec(block, {})
    assert (tmp_path / "sets.png").stat().st_size > 0
