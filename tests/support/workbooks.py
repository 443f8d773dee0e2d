"""Writes the least that makes an .xlsx workbook."""

import zipfile
from datetime import date
from xml.sax.saxutils import escape

MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
STYLES = f'<styleSheet {MAIN}><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>'


def write_workbook(path, **sheets):
    """A sheet is a list of rows, or the XML of its rows. None leaves a cell out."""
    listed = "".join(
        f'<sheet name="{name}" sheetId="{number}" r:id="{name}"/>'
        for number, name in enumerate(sheets, 1)
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("_rels/.rels", _links("officeDocument", {"book": "xl/workbook.xml"}))
        archive.writestr(
            "xl/workbook.xml",
            f'<workbook {MAIN} xmlns:r="{OFFICE}"><sheets>{listed}</sheets></workbook>',
        )
        targets = {name: f"worksheets/{name}.xml" for name in sheets}
        archive.writestr("xl/_rels/workbook.xml.rels", _links("worksheet", targets))
        archive.writestr("xl/styles.xml", STYLES)
        for name, rows in sheets.items():
            data = rows if isinstance(rows, str) else "".join(map(_row, range(1, 2**20), rows))
            archive.writestr(
                f"xl/{targets[name]}",
                f"<worksheet {MAIN}><sheetData>{data}</sheetData></worksheet>",
            )
    return path


def with_parts(path, parts):
    """Adds parts to a workbook, or replaces them."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()} | parts
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def _links(kind, targets):
    links = "".join(
        f'<Relationship Id="{id}" Type="{OFFICE}/{kind}" Target="{target}"/>'
        for id, target in targets.items()
    )
    package = "http://schemas.openxmlformats.org/package/2006/relationships"
    return f'<Relationships xmlns="{package}">{links}</Relationships>'


def _row(number, values):
    cells = (_cell(f"{chr(65 + i)}{number}", v) for i, v in enumerate(values) if v is not None)
    return f'<row r="{number}">{"".join(cells)}</row>'


def _cell(address, value):
    if isinstance(value, str):
        return f'<c r="{address}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
    if isinstance(value, date):
        return f'<c r="{address}" s="1"><v>{(value - date(1899, 12, 30)).days}</v></c>'
    return f'<c r="{address}"><v>{value!r}</v></c>'
