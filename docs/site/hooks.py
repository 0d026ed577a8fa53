"""Makes a site of Markdown that is written to be read in the repository.

The README becomes the home page. Any other file outside docs/ that a page links to becomes a page
under repository/. The names in the tables of each reference get a page of their signatures.
"""

import logging
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_LOG = logging.getLogger("mkdocs.hooks")
# Code is matched too, so that what looks like a link within it is left alone.
_LINK = re.compile(r"(?s:```.*?```)|`[^`\n]*`|(?<=\]\()(?P<path>[^\s()#:]+)(?=[#)])")
# A name in the first cell of a table's row.
_NAME = re.compile(r"`(\w+)`(?=(?:, `\w+`)* \| .*\|$)", re.MULTILINE)
_PICTURES = {".jpg", ".png", ".svg"}
# The pages of reference, and the module of the names in each.
_REFERENCES = {"python": "deeprest", "hosting": "deeprest.hosting"}


class _Repository:
    def __init__(self, docs: Path) -> None:
        self.docs, self.root = docs, docs.parent
        self.linked = [self.root / "README.md"]

    def place(self, path: Path) -> str:
        """Where a file or a folder is in the site."""
        if path == self.root / "README.md":
            return "index.md"
        if path.is_relative_to(self.docs):
            return path.relative_to(self.docs).as_posix()
        # MkDocs leaves out hidden files.
        name = f"repository/{path.relative_to(self.root).as_posix()}".replace("/.", "/")
        return name if path.suffix in {".md", *_PICTURES} else f"{name}.md"

    def markdown(self, path: Path) -> str:
        """A page for a file or a folder, whose links lead to places in the site."""
        title = f"# {path.relative_to(self.root).as_posix()}\n\n"
        if path.is_dir():
            shown = sorted(x for x in path.iterdir() if x.is_file() and x.name[0] != ".")
            return title + "".join(f"- [{x.name}]({self._link(path, x)})\n" for x in shown)
        text = path.read_text(encoding="utf-8")
        if path.suffix != ".md":
            return f"{title}````{path.suffix[1:]}\n{text}\n````\n"
        return _LINK.sub(
            lambda link: self._link(path, path.parent / link["path"]) if link["path"] else link[0],
            text,
        )

    def _link(self, page: Path, target: Path) -> str:
        target = target.resolve()
        if not (target.exists() and target.is_relative_to(self.root)):
            _LOG.warning("%s links to %s, which is not in the repository.", page, target)
            return "#"
        if (target / "README.md").is_file():
            target /= "README.md"
        if not target.is_relative_to(self.docs) and target not in self.linked:
            self.linked.append(target)
        return posixpath.relpath(self.place(target), posixpath.dirname(self.place(page)) or ".")


def _signatures(page: str, reference: str) -> Iterator[str]:
    yield f"# {page.capitalize()} signatures"
    yield f"These are the names in [this page]({page}.md). `**options` are [options](options.md)."
    for section in reference.split("\n## ")[1:]:
        if names := _NAME.findall(section):
            yield f"## {section.splitlines()[0]}"
            yield from (f"::: {_REFERENCES[page]}.{name}" for name in names)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    repository = _Repository(Path(config.docs_dir).resolve())
    for file in files.documentation_pages():
        text = repository.markdown(repository.docs / file.src_uri)
        if (page := file.src_uri.removesuffix(".md")) in _REFERENCES:
            signatures, address = "\n\n".join(_signatures(page, text)), f"{page}-signatures.md"
            text = _NAME.sub(rf"[`\1`]({address}#{_REFERENCES[page]}.\1)", text)
            files.append(File.generated(config, address, content=signatures))
        file.content_string = text
    # The list grows as the links of its own pages are followed.
    for path in repository.linked:
        content = path.read_bytes() if path.suffix in _PICTURES else repository.markdown(path)
        files.append(File.generated(config, repository.place(path), content=content))
    return files
