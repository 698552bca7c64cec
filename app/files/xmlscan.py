"""What a workbook's XML shows and its reader does not: how far each sheet reaches, and cells with no value.

The reader gives an error such as #DIV/0!, and a formula that was never calculated, as a blank, and a blank
would quietly stand for the column's default.
"""

import posixpath
import re
from collections import defaultdict
from dataclasses import dataclass, field
from xml.etree import ElementTree
from zipfile import ZipFile

_CELL = re.compile(rb"<(?:\w+:)?c\s([^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_REFERENCE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_FAR_CELL = re.compile(rb"""\br=["']([A-Z]{2,})\d+["'][^>]*(?<!/)>""")
_FORMULA, _VALUE = re.compile(rb"<(?:\w+:)?f[\s>/]"), re.compile(rb"<(?:\w+:)?v(?:\s[^>/]*)?>([^<]*)<")


@dataclass
class Scan:
    rows: int = 0
    columns: int = 0
    #: By (row from 1, column from 0).
    spoiled: dict[tuple[int, int], str] = field(default_factory=dict)
    percentages: list[tuple[int, int]] = field(default_factory=list)

    def spoil(self, row: int, column: int, error: str | None) -> None:
        letters, rest = "", column + 1
        while rest:
            rest, digit = divmod(rest - 1, 26)
            letters = chr(65 + digit) + letters
        self.spoiled[row, column] = f"cell {letters}{row} " + (
            f"shows the error {error}. Correct its formula, or write a number."
            if error is not None
            else "has a formula with no saved value. Recalculate and save the workbook in a spreadsheet program."
        )


def _number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _percent_styles(archive: ZipFile) -> list[bytes]:
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {entry.get("numFmtId"): entry.get("formatCode", "") for entry in styles.iterfind("{*}numFmts/*")}
    codes = {"9": "%", "10": "%"} | {key: re.sub(r'"[^"]*"|\\.', "", code) for key, code in codes.items()}
    cells = styles.iterfind("{*}cellXfs/*")
    return [b"%d" % k for k, style in enumerate(cells) if "%" in codes.get(style.get("numFmtId", ""), "")]


def scan_xlsx(archive: ZipFile, name: str) -> Scan:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    link = next(_attributes(sheet)["id"] for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    target = next(entry.get("Target", "") for entry in links if entry.get("Id") == link)
    data = archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))

    end = max(data.rfind(b"</c>"), data.rfind(b":c>"), 0)
    last = _REFERENCE.findall(data[max(end - 100_000, 0) : end])
    scan = Scan(int(last[-1][1]) if last else 0, max(map(_number, set(_FAR_CELL.findall(data))), default=26))
    if styles := _percent_styles(archive):
        for tag in re.findall(rb"""<(?:\w+:)?c\s[^>]*?\bs=["'](?:%b)["'][^>]*(?<!/)>""" % b"|".join(styles), data):
            scan.percentages += [(int(row), _number(letters) - 1) for letters, row in _REFERENCE.findall(tag)]
    if not (_FORMULA.search(data) or b't="e"' in data):
        return scan
    zeros, calculated = [], False
    for cell in _CELL.finditer(data):
        wrong, formula = b't="e"' in cell[1], _FORMULA.search(cell[2])
        if (wrong or formula) and (reference := _REFERENCE.search(cell[1])):
            place, value = (int(reference[2]), _number(reference[1]) - 1), _VALUE.search(cell[2])
            saved = value[1].decode(errors="replace") if value else ""
            if wrong or not (saved or b't="str"' in cell[1] or b"<is>" in cell[2]):
                scan.spoil(*place, saved if wrong else None)
            elif saved == "0":
                zeros.append(place)
            else:
                calculated = True
    # Libraries that cannot calculate save 0 for every formula, and ask for a recalculation on opening.
    if not calculated and any(entry.get("fullCalcOnLoad") in ("1", "true") for entry in book.iterfind("{*}calcPr")):
        for place in zeros:
            scan.spoil(*place, None)
    return scan


def scan_ods(archive: ZipFile) -> dict[str, Scan]:
    scans: dict[str, Scan] = defaultdict(Scan)
    scan, row, height, column = Scan(), 1, 1, 0
    with archive.open("content.xml") as stream:
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            tag = element.tag.rpartition("}")[2]
            if event == "start" and tag == "table":
                scan, row = scans[_attributes(element).get("name", "")], 1
            elif event == "start" and tag == "table-row":
                height, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
            elif event == "end" and tag == "table-row":
                row += height
                element.clear()
            elif event == "end" and tag in ("table-cell", "covered-table-cell"):
                given, shown = _attributes(element), "".join(element.itertext())
                width = int(given.get("number-columns-repeated", 1))
                if "value-type" in given or "formula" in given or shown:
                    scan.rows, scan.columns = row + height - 1, max(scan.columns, column + width)
                if "error" in (value for name, value in element.attrib.items() if name.endswith("value-type")):
                    scan.spoil(row, column, shown)
                elif "formula" in given and "value-type" not in given and not len(element):
                    scan.spoil(row, column, None)
                elif given.get("value-type") == "percentage" and height * width < 100_000:
                    scan.percentages += [(row + j, column + k) for j in range(height) for k in range(width)]
                column += width
    return scans
