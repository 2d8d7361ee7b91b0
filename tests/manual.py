"""Run the manual's examples. As a program, it rewrites their printed output and their pictures."""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.S)


def with_fresh_output(page, folder):
    """The page, with each text block holding what the example before it prints."""
    namespace = {}

    def run(match):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(match[2], page.name, "exec"), namespace)
        return match[1] + (f"\n```text\n{printed.getvalue()}```\n" if match[3] else "")

    with contextlib.chdir(folder), plt.rc_context({"savefig.dpi": 80}):
        text = EXAMPLE.sub(run, page.read_text(encoding="utf-8"))
    plt.close("all")
    return text


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for page in PAGES:
            page.write_text(with_fresh_output(page, folder), encoding="utf-8")
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, ROOT / "docs/images")
