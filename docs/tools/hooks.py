"""MkDocs hooks that let one set of pages serve both the repository and the site.

The README becomes the home page, a linked source file gets a page of its own, and the reference's
table of names is followed by their docstrings.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
LINK = re.compile(r"(?<=\]\()(?!http)[^)#\s]+")
FIRST_NAME_OF_A_ROW = re.compile(r"^\| `([\w.]+)`", re.MULTILINE)
LANGUAGES = {".py": "python", ".R": "r", ".Rmd": "markdown"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = [ROOT / "README.md", *DOCS.glob("*.md")]
    linked = {
        (page.parent / to).resolve() for page in pages for to in LINK.findall(page.read_text())
    }
    files.append(File.generated(config, "index.md", content=pages[0].read_text()))
    for path in sorted(linked):
        if _address(path).startswith("source/"):
            code = f"````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text()}````"
            text = f"# {path.relative_to(ROOT)}\n\n{code}\n"
            files.append(File.generated(config, _address(path), content=text))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    name = page.file.src_uri
    if name.startswith("source/"):
        return markdown
    folder = ROOT if name == "index.md" else DOCS
    markdown = LINK.sub(lambda link: _address((folder / link[0]).resolve()), markdown)
    if name == "reference.md":
        markdown += "".join(f"\n::: pygrfdens.{n}\n" for n in FIRST_NAME_OF_A_ROW.findall(markdown))
    return markdown


def _address(path: Path) -> str:
    """Where a file of the repository lies on the site."""
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(DOCS) and not path.is_relative_to(DOCS / "tools"):
        return path.relative_to(DOCS).as_posix()
    return f"source/{path.relative_to(ROOT).as_posix()}.md"
