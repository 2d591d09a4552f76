"""Running a script on a report, in Chromium."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest


def title_after(report, script):
    """Return the JSON that a script has put into the page's title."""
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    page = Path(report).resolve()
    page.write_text(page.read_text(encoding="utf-8") + script, encoding="utf-8")
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking"
    flags += f" --window-size=1300,900 --user-data-dir={page.parent}/profile"
    command = ["chromium", *flags.split(), "--dump-dom", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    return json.loads(re.search("<title>(.*)</title>", dom)[1])
