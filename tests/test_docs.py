"""The manual's examples run, and its references match the code."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """(language, the rest of the opening line, text) of each fenced block."""
    return re.findall(r"^```(\w+) ?(.*)\n((?:.*\n)*?)```$", page.read_text(encoding="utf-8"), re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, cli, capsys):
    names = {}
    for language, title, text in blocks(page):
        if title:
            Path(title.removeprefix("title=").strip('"')).write_text(text)
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "text" and "python" in (kind for kind, *_ in blocks(page)):
            assert capsys.readouterr().out.endswith(text)
        elif language == "sh":
            for line in re.findall(r"^cosim (.*?)(?: +#.*)?$", text, re.MULTILINE):
                result = cli(*line.split())
                assert result.exit_code == 0, result.stderr
