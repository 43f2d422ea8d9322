"""Tables as people save them."""

import datetime as dt
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal

from sartomo.solvers.errors import Cancelled, SartomoError
from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.stack.monitor import Monitor
from sartomo.stack.tables import reader, rows
from sartomo.stack.tables.pairs import read_graph
from sartomo.stack.tables.reader import read_table
from sartomo.stack.tables.table import Table

CLEAN = "name,date,bperp\nTürk,2016-05-09,30.57\nb,2016-06-14,-1072.4\nc,2016-08-01,0\n"
DATES = [dt.date(2016, 5, 9), dt.date(2016, 6, 14), dt.date(2016, 8, 1)]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path)

    return read


def column(heading, *cells):
    return Table("t", [heading], [[cell] for cell in cells])


def assert_is_clean(table):
    assert table.texts("name") == ["Türk", "b", "c"]
    assert table.dates("date") == DATES
    assert table.numbers("bperp") == pytest.approx([30.57, -1072.4, 0])


def save_xlsx(path, *sheets, properties=""):
    """As Excel stores it: a date is a day number with a date format."""

    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        if isinstance(value, dt.date):
            return f'<c r="{place}" s="1"><v>{(value - dt.date(1899, 12, 30)).days}</v></c>'
        return f'<c r="{place}"><v>{value}</v></c>'

    numbers = range(1, len(sheets) + 1)
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"
    listed = "".join(f'<sheet name="S{n}" sheetId="{n}" r:id="r{n}"/>' for n in numbers)
    links = "".join(
        f'<Relationship Id="r{n}" Type="/worksheet" Target="worksheets/sheet{n}.xml"/>'
        for n in numbers
    )
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("[Content_Types].xml", f'<Types><Override ContentType="{kind}"/></Types>')
        book.writestr(
            "xl/workbook.xml", f"<workbook>{properties}<sheets>{listed}</sheets></workbook>"
        )
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        styles = '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>'
        book.writestr("xl/styles.xml", styles)
        for number, sheet in zip(numbers, sheets):
            data = "".join(
                f'<row r="{n}">{"".join(cell(f"{c}{n}", v) for c, v in zip("ABCD", row))}</row>'
                for n, row in enumerate(sheet, 1)
            )
            text = f"<worksheet><sheetData>{data}</sheetData></worksheet>"
            book.writestr(f"xl/worksheets/sheet{number}.xml", text)
    return path


SHEET = [["Name", "Date", "Bperp (m)"], *zip(["Türk", "b", "c"], DATES, [30.57, -1072.4, 0])]
FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "semicolons": SEMICOLONS,
    "separator line": "sep=;\n" + SEMICOLONS,
    "thousands": SEMICOLONS.replace("1072", "1.072"),
    "quoted commas": CLEAN.replace("30.57", '"30,57"').replace("-1072.4", '"-1072,4"'),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# " + CLEAN.replace(",", "   ").replace("bperp", "bperp [m]"),
    "Windows lines": CLEAN.replace("\n", ",,\r\n"),
    "Mac lines": CLEAN.replace("\n", "\r"),
    "title and gaps": "Baselines, by date\n\n" + CLEAN.replace("\n", "\n,,\n\n") + "# checked\n",
    "a comment that names columns": "# name,date,bperp,kz\n" + CLEAN,
    "numbered rows": "no," + CLEAN.rstrip().replace("\n", "\n#7,"),
    "synonyms": CLEAN.replace("date,bperp", " Acquisition Date ,Perpendicular Baseline (m)"),
    "subscript": CLEAN.replace("bperp", "B_perp"),
    "unit row": CLEAN.replace("bperp\n", "bperp\n,yyyy-mm-dd,m\n"),
    "kilometres": CLEAN.replace("bperp", "BPERP_km")
    .replace("30.57", "0.03057")
    .replace("1072.4", "1.0724"),
    "Unicode minus": CLEAN.replace(",-", ",−"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form):
    assert_is_clean(read(FORMS[form]))


def test_a_spreadsheet_with_a_title_and_a_sheet_of_notes(tmp_path):
    path = save_xlsx(tmp_path / "a.xlsx", [["Notes"], ["by me"]], [["My stack"], [], *SHEET])
    assert_is_clean(read_table(path))
    assert_is_clean(read_table(path.rename(tmp_path / "misnamed.csv")))


def test_spreadsheets_that_would_be_misread_are_refused(tmp_path):
    with pytest.raises(SartomoError, match="'S1' and 'S2' both"):
        read_table(save_xlsx(tmp_path / "a.xlsx", SHEET, SHEET))
    with pytest.raises(SartomoError, match="1904"):
        read_table(save_xlsx(tmp_path / "b.xlsx", SHEET, properties='<workbookPr date1904="1"/>'))
    (tmp_path / "c.xlsx").write_bytes((tmp_path / "a.xlsx").read_bytes()[:500])
    with pytest.raises(SartomoError, match="damaged"):
        read_table(tmp_path / "c.xlsx")


@given(
    st.lists(st.dates(dt.date(1991, 1, 1), dt.date(2060, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(
        [
            *("%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%d%b%Y", "%d-%b-%y", "%Y/%m/%d", "%B %d, %Y"),
            *("%Y%m%dT043402", "%Y-%m-%dT04:34:02.5Z", "%d.%m.%y"),
            *("%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y"),
        ]
    ),
)
def test_dates_are_right_or_called_ambiguous(dates, form):
    table = column("date", *(date.strftime(form) for date in dates))
    try:
        found = table.dates("date")
    except SartomoError as error:
        found = str(error)
    may_be_ambiguous = (form[2] == "/" and form[1] != "Y") or form.endswith("%y")
    assert found == dates or ("ambiguous" in found and may_be_ambiguous)


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("date", "%m.%d.%Y"),
        ("date", "%d.%m.%y"),
        ("date", "%d-%b-%y"),
        ("date (yy.mm.dd)", "%y.%m.%d"),
        ("date (yy-mmm-dd)", "%y-%b-%d"),
    ],
)
def test_the_day_comes_first_only_if_nothing_says_otherwise(heading, form):
    assert column(heading, *(date.strftime(form) for date in DATES)).dates("date") == DATES


def test_dotted_dates_that_may_not_start_with_the_day():
    assert column("date (mm.dd.yyyy)", "05.09.2016").dates("date") == DATES[:1]
    for form in ("%y.%m.%d", "%y-%b-%d"):
        with pytest.raises(SartomoError, match="ambiguous"):
            column("date", *(date.strftime(form) for date in DATES)).dates("date")


def test_dates_that_a_spreadsheet_converted_in_part_are_refused(tmp_path):
    """An American Excel makes 5 September of 09/05/2016, and leaves 14/06/2016 as text."""
    sheet = [["date", "bperp"], [dt.date(2016, 9, 5), 1], ["14/06/2016", 2]]
    with pytest.raises(SartomoError, match=r"line 2.*day and month swapped"):
        read_table(save_xlsx(tmp_path / "a.xlsx", sheet)).dates("date")
    assert column("date", "2016-05-09", "2016-05-21", "14/06/2016").dates("date")[0] == DATES[0]


@pytest.mark.parametrize("separator", [",", ";", " "])
@pytest.mark.parametrize("comment", ["#2016-06-14,2", "# 2016-06-14,2", "#20160614,2", "# 3,left"])
def test_a_row_that_is_commented_out_is_not_read(read, comment, separator):
    text = f"date,bperp\n2016-05-09,1\n{comment}\n2016-08-01,3\n".replace(",", separator)
    assert read(text).dates("date") == DATES[::2]


def test_a_spreadsheet_before_gdal_3_4(tmp_path, monkeypatch):
    monkeypatch.delattr(gdal, "SetThreadLocalConfigOption", raising=False)
    monkeypatch.delattr(gdal, "GetThreadLocalConfigOption", raising=False)
    assert_is_clean(read_table(save_xlsx(tmp_path / "a.xlsx", SHEET)))
    assert gdal.GetConfigOption("OGR_XLSX_HEADERS") is None


def test_another_row_or_the_heading_settles_day_and_month():
    with pytest.raises(SartomoError, match="row 1: the date '03/04/2016' is ambiguous"):
        column("date", "03/04/2016", "05/06/2016").dates("date")
    assert column("date", "03/04/2016", "14/06/2016").dates("date")[0].month == 4
    assert column("date", "03/04/2016", "06/14/2016").dates("date")[0].month == 3
    assert column("Date (mm/dd/yyyy)", "03/04/2016").dates("date")[0].month == 3
    with pytest.raises(SartomoError, match=r"row 2.*another order"):
        column("date", "14/06/2016", "06/14/2016").dates("date")


@given(
    st.lists(st.floats(-1e7, 1e7), min_size=1, max_size=4),
    st.sampled_from(["{:.2f}", "{:,.2f}", "{:+.4f}", "{:.6e}", "{:,.1f} m"]),
    st.sampled_from([".,", ",.", ", ", ".'"]),
)
def test_numbers_in_any_locale(values, form, marks):
    texts = [form.format(value) for value in values]
    table = column("height", *(text.translate(str.maketrans(".,", marks)) for text in texts))
    expected = [float(text.replace(",", "").rstrip(" m")) for text in texts]
    assert table.numbers("height").tolist() == expected


@pytest.mark.parametrize(
    ("heading", "cell", "name", "expected"),
    [
        ("Temp (°F)", "212", "temperature", 100),
        ("temperature [K]", "273.15", "temperature", 0),
        ("Incidence angle (rad)", "0.5", "incidence", 28.6479),
        ("wavelength", "3.1 cm", "wavelength", 0.031),
        ("kz [rad/km]", "120", "kz", 0.12),
        ("height in ft", "100", "height", 30.48),
    ],
)
def test_units_are_converted(heading, cell, name, expected):
    assert column(heading, cell).numbers(name)[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (b"II*\0\x08\0\0\0 and more of a raster", "not a text table"),
        ("date,baseline (furlongs)\n20160509,1", "unit 'furlongs'"),
        ("date,bperp,Bperp\n20160509,1,2", "both mean 'bperp'"),
        ("date,other\n20160509,1", "no column 'bperp'"),
        ('date,bperp\n20160509,"1,234"', "line 2: '1,234'.*ambiguous"),
        ("date;bperp\n20160509;1.030\n20160510;720", "line 2: '1.030'.*ambiguous"),
        ("no,bperp\n1,5\n#2,6", "line 3 is ambiguous"),
        ("date,bperp\n20160509,30,57", "line 2: there are 3 values under 2"),
        ('date,bperp\n20160509,"1\n20160510,2', "quote is not closed"),
        ("date bperp temp\n20160509 1 2\n20160510 2", "line 3: there are 2 values"),
        ("bperp,date\n\n#DIV/0!,20160509", "line 3: '#DIV/0!'"),
        ("bperp,date\n####,20160509", "line 2: '####'"),
        ("date,bperp\n20160509,1e999", "too large"),
        ("date,bperp\n20160509,", "line 2: 'bperp' has no value"),
    ],
)
def test_faults_are_named_with_their_line(read, content, cause):
    with pytest.raises(SartomoError, match=rf"table\.csv.*{cause}"):
        read(content).filled_numbers("bperp")


@pytest.mark.parametrize(("name", "encoding"), [("ä b", "utf-8"), ("снимок", "cp1251")])
def test_paths_with_backslashes_and_letters_of_other_code_pages(tmp_path, name, encoding):
    image = tmp_path / "sub folder" / f"{name}.tif"
    image.parent.mkdir()
    image.touch()
    (tmp_path / "t.csv").write_text(f"file,date\nsub folder\\{name}.tif,1", encoding=encoding)
    assert read_table(tmp_path / "t.csv").paths("file") == [str(image)]


def test_limits(read, monkeypatch):
    with pytest.raises(SartomoError, match="2000 columns"):
        read("date" + ",a" * 2000)
    monkeypatch.setattr(rows, "MAX_ROWS", 500)
    with pytest.raises(SartomoError, match="more than 500 rows"):
        read("height\n" + "1\n" * 501)
    monkeypatch.setattr(reader, "MAX_BYTES", 10)
    with pytest.raises(SartomoError, match="limit for a table"):
        read(CLEAN)


def test_a_long_table_keeps_its_order_and_can_be_cancelled(read):
    table = read("row;height\n" + "".join(f"{n};{n},5\n" for n in range(45_000)))
    assert np.array_equal(table.numbers("height"), np.arange(45_000) + 0.5)
    monitor = Monitor()
    monitor.is_cancelled = lambda: True
    with pytest.raises(Cancelled):
        read_table(table.source, monitor)


def test_pairs_are_named_by_name_or_by_a_date_in_any_form(read):
    images = Acquisitions([0, 1, 2, 3], [*DATES, DATES[2]])
    table = read("Master;Slave\n09/05/2016;14Jun2016\n20160801;2016-08-01_2")
    assert read_graph(table, images).pairs == ((0, 1), (2, 3))
    with pytest.raises(SartomoError, match=r"table\.csv.*unknown acquisition '20160615'"):
        read_graph(read("reference,secondary\n20160509,20160615"), images)
    named = Acquisitions([0, 1, 2], DATES, names=["май", "июнь", "август"])
    assert read_graph(read("ref,sec\nиюнь,май".encode("cp1251")), named).pairs == ((1, 0),)
    both_ways = Acquisitions([0, 1, 2], [dt.date(2016, 3, 4), dt.date(2016, 4, 3), DATES[1]])
    with pytest.raises(SartomoError, match="ambiguous"):
        read_graph(read("reference,secondary\n03/04/2016,2016-06-14"), both_ways)


@pytest.mark.parametrize("preamble", ["", "# the date is in UTC", "Survey of 2016, sheet 4; draft"])
@pytest.mark.parametrize("separator", ",;\t ")
def test_a_header_past_the_limit_is_pointed_out(tmp_path, preamble, separator):
    path, lines = tmp_path / "late.csv", ["file,date,bperp", "a.tif,2016-05-09,30"]
    path.write_text(f"{preamble}\n" * 99 + "\n".join(lines).replace(",", separator))
    assert read_table(path).numbers("bperp") == [30]
    path.write_text(f"{preamble}\n" + path.read_text())
    with pytest.raises(SartomoError, match="column names in line 101.*first 100 rows"):
        read_table(path)


def test_text_that_was_kept_from_being_a_formula_reads_back(tmp_path):
    (tmp_path / "names.csv").write_text("name,kz\n'=north,1\n'tis,2\n")
    assert read_table(tmp_path / "names.csv").texts("name") == ["=north", "'tis"]
