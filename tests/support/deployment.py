"""The files in deploy/, and other authors' tools that check them."""

import json
import shutil
import subprocess
from pathlib import Path

from tests.support.lines import missing_peer

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def tool(name):
    return shutil.which(name) or missing_peer(name)


def run_tool(name, *arguments, **options):
    """The exit status, and all that was printed."""
    line = [tool(name), *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, encoding="utf-8", timeout=120, **options)
    return done.returncode, done.stdout + done.stderr


def dashboards():
    files = sorted((DEPLOY / "grafana/dashboards").glob("*.json"))
    return {file.stem: json.loads(file.read_text(encoding="utf-8")) for file in files}
