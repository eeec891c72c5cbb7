"""The pieces of a self-contained page. All text that enters them is escaped."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from hashlib import sha256
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template


def resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def write_html(path: Path, title: str, summary: str, body: Iterable[str], script: str = "") -> None:
    """The body is HTML already. The browser is told to run no script but this one."""
    digest = b64encode(sha256(script.encode()).digest()).decode()
    page = Template(resource("page.html")).substitute(
        title=escape(title),
        summary=escape(summary),
        body="\n".join([*body, f"<script>{script}</script>" * bool(script)]),
        digest=digest,
    )
    path.write_text(page, "utf-8", errors="replace")


def listing(heading: str, texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f"<h2>{escape(heading)}</h2><ul>{items}</ul>" if items else ""


def picture(heading: str, url: str, description: str) -> str:
    return f'<h2>{escape(heading)}</h2><img alt="{escape(description)}" src="{url}">'


def table(rows: Iterable[Sequence[object]], headings: Sequence[str] = ()) -> str:
    lines = ["".join(f"<th>{escape(heading)}</th>" for heading in headings)] if headings else []
    for label, *cells in rows:
        lines.append(
            f"<th>{escape(str(label))}</th>"
            + "".join(f"<td>{escape(str(cell))}</td>" for cell in cells)
        )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
