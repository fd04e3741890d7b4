"""A summary's parts, and their two forms: plain text, and HTML for notebooks."""

from html import escape
from typing import NamedTuple


class Text(str):
    """A string that a prompt or a notebook shows as it prints: unquoted, and never as markup."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


class Column(NamedTuple):
    heading: str
    cells: list[str]


class Table(NamedTuple):
    """Columns of figures under a caption. `features` names rows that are columns of X."""

    caption: list[str]
    figures: list[Column]
    features: list[str] | None = None
    note: str = ""

    def text(self) -> Text:
        columns = []
        for heading, cells in self.figures:
            width = max(map(len, (heading, *cells)))
            columns.append([cell.rjust(width) for cell in (heading, *cells)])
        if self.features is not None:
            # Names come last, so that those in a wide script do not push the numbers out of line.
            columns.append(["feature", *self.features])
        rows = ["  ".join(row) for row in zip(*columns, strict=True)]
        return Text("\n".join([*self.caption, "", *rows, *([self.note] if self.note else [])]))

    def html(self) -> str:
        columns = self.figures
        if self.features is not None:
            columns = [Column("feature", self.features), *columns]
        head = "".join(_element("th", column.heading) for column in columns)
        rows = zip(*(column.cells for column in columns), strict=True)
        body = "".join(f"<tr>{''.join(_element('td', cell) for cell in row)}</tr>" for row in rows)
        # These classes keep MathJax from reading a name with two dollar signs as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p>{'<br>'.join(map(escape, self.caption))}</p>"
            f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
            f"{_element('p', self.note.strip()) if self.note else ''}</div>"
        )


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"
