"""A report as blocks, written as one HTML file that needs nothing else, or as a PDF."""

import base64
import html
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from streaming.files import put_in_place, replace_text

STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.linewidth": 0.6,
    "axes.titlesize": "medium",
    "svg.hashsalt": "towline",
    "text.parse_math": False,
}
PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #1b2228; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }}
h1 {{ margin-bottom: 0; overflow-wrap: anywhere; }}
h2 {{ margin-top: 2.2rem; border-bottom: 1px solid #ccd3d9; break-after: avoid; }}
table {{ border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }}
th, td {{ text-align: left; vertical-align: top; padding: .15rem 1.4rem .15rem 0; overflow-wrap: anywhere; }}
thead th {{ border-bottom: 1px solid #1b2228; }}
figure {{ margin: 1.4rem 0; break-inside: avoid; }}
img {{ width: 100%; }}
figcaption, .note {{ color: #4a555e; font-size: .9rem; }}
.warning {{ border-left: 4px solid #d55e00; background: #fdf1e8; padding: .3rem .8rem; margin: .4rem 0; }}
pre {{ white-space: pre-wrap; font-size: .8rem; columns: 18rem; }}
</style></head><body>
{body}
</body></html>
"""


@dataclass(frozen=True)
class Text:
    """`tag` is h1, h2, p or pre; a paragraph's `style` may be note or warning."""

    tag: str
    text: object
    style: str = ""


class Table:
    def __init__(self, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        self.headings, self.rows = headings, list(rows)


@dataclass(frozen=True)
class Picture:
    figure: Figure | None
    caption: str


Block = Text | Table | Picture


def write_document(blocks: Iterable[Block], title: str, path: Path, pdf: bool) -> list[Path]:
    """Empty tables and missing pictures are left out. Each picture is drawn and let go before the next is made."""
    parts, printed, figures = [], _Pdf() if pdf else None, 0
    with matplotlib.rc_context(STYLE):
        for block in blocks:
            if isinstance(block, Picture):
                if block.figure is None:
                    continue
                figures += 1
                block = Picture(block.figure, f"Figure {figures}. {block.caption}")
            elif isinstance(block, Table) and not block.rows:
                continue
            parts.append(_html(block))
            if printed:
                printed.add(block)
    replace_text(path, PAGE.format(title=html.escape(title), body="\n".join(parts)).encode(errors="replace").decode())
    return [path, printed.write(title, path.with_suffix(".pdf"))] if printed else [path]


def _tag(name: str, text: object, style: str = "") -> str:
    """All text reaches the page through here."""
    return f"<{name}{f' class={style}' * bool(style)}>{html.escape(str(text))}</{name}>"


def _html(block: Block) -> str:
    if isinstance(block, Text):
        return _tag(block.tag, block.text, block.style)
    if isinstance(block, Table):
        body = "".join("<tr>" + "".join(_tag("td", cell) for cell in row) + "</tr>" for row in block.rows)
        head = "<thead><tr>" + "".join(_tag("th", heading) for heading in block.headings) + "</tr></thead>"
        return f"<table>{head * bool(block.headings)}<tbody>{body}</tbody></table>"
    source = "data:image/svg+xml;base64," + base64.b64encode(_drawn(block, "svg", 220).getvalue()).decode()
    image = f'<img alt="{block.caption.partition(".")[0]}" src="{source}">'
    return f"<figure>{image}{_tag('figcaption', block.caption)}</figure>"


def _drawn(picture: Picture, form: str, dpi: int) -> io.BytesIO:
    drawn = io.BytesIO()
    if picture.figure:
        picture.figure.savefig(drawn, format=form, dpi=dpi, metadata={"Date": None} if form == "svg" else None)
    drawn.seek(0)
    return drawn


class _Pdf:
    """A4, in matplotlib's own font, which has the Greek letters and signs that the standard PDF fonts lack."""

    WIDTH_PT, MARGIN_PT = 495, 44

    def __init__(self) -> None:
        from reportlab.pdfbase import pdfmetrics, ttfonts

        pdfmetrics.registerFont(ttfonts.TTFont("DejaVu", Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf")))
        self.parts: list[Any] = []

    def add(self, block: Block) -> None:
        from reportlab import platypus

        if isinstance(block, Text):
            look: dict[str, Any] = {
                "h1": {"size_pt": 18},
                "h2": {"size_pt": 13, "spaceBefore": 14, "keepWithNext": True},
                "pre": {"size_pt": 7},
                "note": {"size_pt": 8, "textColor": "#4a555e"},
                "warning": {"backColor": "#fdf1e8", "borderPadding": 2},
            }
            self.parts.append(self._text(block.text, **look.get(block.style or block.tag, {})))
        elif isinstance(block, Table):
            rows = [block.headings, *block.rows] if block.headings else block.rows
            widths = [min(max(len(str(cell)) for cell in column), 40) + 4 for column in zip(*rows, strict=True)]
            scale = min(self.WIDTH_PT / sum(widths), 5.5)
            style = [("VALIGN", (0, 0), (-1, -1), "TOP"), ("LEFTPADDING", (0, 0), (-1, -1), 0)]
            self.parts.append(
                platypus.Table(
                    [[self._text(cell, 8) for cell in row] for row in rows],
                    [scale * width for width in widths],
                    style=style + [("LINEBELOW", (0, 0), (-1, 0), 0.5, "black")] * bool(block.headings),
                    repeatRows=bool(block.headings),
                    splitInRow=1,
                    hAlign="LEFT",
                    spaceAfter=8,
                )
            )
        else:
            image = platypus.Image(_drawn(block, "png", 170), self.WIDTH_PT, 620, kind="proportional")
            self.parts.append(platypus.KeepTogether([image, self._text(block.caption, 8, textColor="#4a555e")]))

    def write(self, title: str, path: Path) -> Path:
        from reportlab import platypus

        scratch, margins = path.with_name(f".{path.name}.part"), ("left", "right", "top", "bottom")
        page = platypus.SimpleDocTemplate(str(scratch), title=title, **{f"{m}Margin": self.MARGIN_PT for m in margins})
        page.build(self.parts)
        put_in_place(scratch, path)
        return path

    def _text(self, text: object, size_pt: float = 9, **look: Any) -> Any:
        from reportlab.lib.styles import ParagraphStyle
        from reportlab.platypus import Paragraph

        style = ParagraphStyle("", fontName="DejaVu", fontSize=size_pt, leading=1.3 * size_pt, spaceAfter=6, **look)
        return Paragraph(html.escape(str(text).encode(errors="replace").decode()).replace("\n", "<br/>"), style)
