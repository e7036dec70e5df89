"""Every code block of the README and the manual runs, in the order of its page."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: re.findall(r"^```(\S*)\n(.*?)^```", path.read_text("utf-8"), re.M | re.S)
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
BLOCKS = {name: [b for b in blocks if not b[0].startswith("{")] for name, blocks in PAGES.items()}


@pytest.mark.parametrize("page", [name for name, blocks in BLOCKS.items() if blocks])
def test_code_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    environment = {name: v for name, v in os.environ.items() if not name.startswith("PYTEST")}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    names = {}
    for language, code in BLOCKS[page]:
        assert language in ("python", "sh")
        if language == "python":
            exec(code, names)
            continue
        if code.startswith("make"):
            # CI runs these itself, each as a newcomer would.
            commands = re.findall(r"^make \w+", code, re.M)
            assert all(f"\n{each}" in (ROOT / ".ci/run").read_text() for each in commands)
            continue
        done = subprocess.run(["sh", "-ec", code], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
