"""The dashboard's page as one file, with its scripts, its styles and one session's data inside."""

import base64
import hashlib
import html
import json
import re
import time
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from oemde_cli import answer, report
from oemde_cli.analysis.digest import Digest
from oemde_cli.analysis.summary import summary
from oemde_cli.analysis.topics import Document
from oemde_cli.dashboard import document, study_text
from oemde_client.runner import folders, setups
from oemde_core import Revision

_STATIC = Path(__file__).with_name("static")
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_MAX_IDS = 50  # of a revision


def page(digest: Digest, revisions: list[Revision], runs: Path) -> str:
    """`runs` is the folder of `oemde run --folder`."""
    status = digest.status
    folder = answer.best_folder(status, runs)
    data: Document = document.session(digest, whole=True) | {
        "study": study_text.of(status, setups.read(folders.root_of(runs, status.name), status)),
        "revisions": [_revision(revision) for revision in revisions],
        "written": time.time(),
        "version": version("oemde"),
    }
    data["summary"]["folder"] = folder
    # A module in a data URL has no place of its own, so it finds the others by name.
    imports = json.dumps({"imports": {path.name: _data_url(path) for path in sorted(_STATIC.glob("*.js"))}})
    digest_of_imports = base64.b64encode(hashlib.sha256(imports.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; script-src data: 'sha256-{digest_of_imports}'; style-src data:; img-src data:; "
        "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    # With no < in it, users' text cannot end the element that holds it.
    encoded = json.dumps(data).replace("<", "\\u003c")
    as_text = html.escape(report.described(status, {**summary(digest), "folder": folder}))
    licence = (_STATIC / "uplot" / "LICENSE").read_text(encoding="utf-8")
    head = (
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"  <title>{html.escape(status.name)} · oemde</title>\n"
        f"  <!-- The charts are drawn by uPlot.\n\n{licence} -->\n"
        f'  <script type="importmap">{imports}</script>\n'
        f'  <script id="data" type="application/json">{encoded}</script>'
    )
    parts = {"<title>oemde</title>": head, "The dashboard needs JavaScript.": f"<pre>{as_text}</pre>"}
    template = (_STATIC / "index.html").read_text(encoding="utf-8").replace('"app.js"', '"report.js"')
    template = re.sub(r'"([\w./]+\.(?:js|css|svg))"', lambda m: f'"{_data_url(_STATIC / m[1])}"', template)
    # In one pass, so that nothing is looked for in users' text.
    return re.sub("|".join(map(re.escape, parts)), lambda match: parts[match[0]], template)


def _data_url(path: Path) -> str:
    content = path.read_bytes().replace(b'from "./', b'from "')
    return f"data:{_TYPES[path.suffix]};charset=utf-8;base64,{base64.b64encode(content).decode()}"


def _revision(revision: Revision) -> Document:
    more = [f"and {len(revision.ids) - _MAX_IDS:,} more"] if revision.ids[_MAX_IDS:] else []
    return asdict(revision) | {"ids": [*revision.ids[:_MAX_IDS], *more]}
