"""Gives each source file or folder that a page links to a page of its own, as GitHub does.

Other files, such as tables and notebooks, become downloads.
"""

import re
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.highlighting import PygmentsBridge

_LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".yml": "yaml", ".txt": "text"}
_LINK = re.compile(r"\]\((?!http)([^)#\s]+)\)")


def setup(app: Sphinx) -> None:
    """Connect to Sphinx's events."""
    app.connect("source-read", _redirect_links)
    app.connect("html-collect-pages", _pages)


def _is_shown(path: Path) -> bool:
    return path.suffix in _LANGUAGES if path.suffix else path.name != "__pycache__"


def _linked(app: Sphinx, docname: str, target: str) -> Path | None:
    path = (Path(app.srcdir, docname).parent / target).resolve()
    return path if path.exists() and _is_shown(path) else None


def _page_name(app: Sphinx, path: Path) -> str:
    return f"source/{path.relative_to(app.srcdir).as_posix()}"


def _redirect_links(app: Sphinx, docname: str, source: list[str]) -> None:
    def redirected(link: re.Match[str]) -> str:
        if path := _linked(app, docname, link[1]):
            return f"]({app.builder.get_relative_uri(docname, _page_name(app, path))}){{.external}}"
        return link[0]

    source[0] = _LINK.sub(redirected, source[0])


def _pages(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    paths = set()
    for docname in app.env.found_docs:
        for target in _LINK.findall(Path(app.env.doc2path(docname)).read_text(encoding="utf-8")):
            if path := _linked(app, docname, target):
                paths |= {path, *(own for own in path.rglob("*") if _is_shown(own))}
    for path in sorted(paths):
        title = escape(path.relative_to(app.srcdir).as_posix())
        body = f"<h1><code>{title}</code></h1>{_body(path)}"
        yield _page_name(app, path), {"title": title, "body": body}, "page.html"


def _body(path: Path) -> str:
    if path.is_file():
        text, language = path.read_text(encoding="utf-8"), _LANGUAGES.get(path.suffix, "text")
        return PygmentsBridge().highlight_block(text, language)
    items = (
        f'<a href="{path.name}/{own.name}.html">{own.name}</a>' if _is_shown(own) else own.name
        for own in sorted(path.iterdir())
        if own.name != "__pycache__"
    )
    return f"<ul>{''.join(f'<li>{item}</li>' for item in items)}</ul>"
