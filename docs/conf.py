"""Sphinx's settings, for `make site`. The source folder is the repository's top folder."""

import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT / "scripts" / "maintenance"), str(ROOT / "scripts")]

project = "mes-gym"
copyright = "The mes-gym developers"
release = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]

extensions = [
    "myst_parser",
    *(f"website.{name}" for name in ("equations", "menu", "reference", "sources")),
]
root_doc = "docs/index"
source_suffix = {".md": "markdown", ".myst": "markdown"}
include_patterns = ["*.md", "docs/**", "data/mes_data/sets/NOTICE.md"]
exclude_patterns = [".*", "build", "dist", "runs", "tests"]

myst_enable_extensions = ["attrs_inline", "dollarmath"]
myst_heading_anchors = 4
myst_dmath_allow_space = myst_dmath_allow_digits = False  # as on GitHub, "$5 or $6" is no formula
smartquotes = False  # they would turn the "--" of an option into a dash
highlight_language = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = html_show_sphinx = False
