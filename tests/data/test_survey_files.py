"""One survey in every format and archive, and files that are too large or broken."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from hmjax import Axis, InputError
from hmjax.data import Source, limits, read
from hmjax.data.binary import BinaryTable
from hmjax.data.micro import blocks
from tests.data.people import PEOPLE, data, errors, load, mean, one

SURVEY = PEOPLE.assign(wealth=PEOPLE["wealth"].mask(PEOPLE.index % 50 == 0))
CSV = SURVEY.to_csv(index=False)
CODED = SURVEY.assign(sex=(SURVEY["sex"] == "male") + 1)
LABELS = {"sex": {1: "female", 2: "male"}, "age": {20: "young", 40: "old", 60: "old"}}


def text(content, encoding="utf-8"):
    return lambda path: path.write_bytes(content.encode(encoding))


def stata(version):
    coded = CODED.astype({"wealth": "float32"})
    return lambda path: coded.to_stata(path, version=version, value_labels=LABELS)


def tagged(path):
    people = CODED.assign(wealth=CODED["wealth"].astype(object).fillna("r"))
    marks = {"wealth": ["r"]}
    pyreadstat.write_dta(people, str(path), variable_value_labels=LABELS, missing_user_values=marks)


def spss(**options):
    declared = {"missing_ranges": {"wealth": [{"lo": 990, "hi": 999}]}} | options
    return lambda path: pyreadstat.write_sav(
        CODED.fillna(998), str(path), variable_value_labels=LABELS, **declared
    )


def parquet(path):
    pytest.importorskip("pyarrow")
    SURVEY.astype({"sex": "category"}).set_index("household").to_parquet(path)


FORMATS = {
    "plain.csv": text(CSV),
    "notes.csv": text(f"Wealth\nage,2019\n\n{CSV},,,,\nSource: made up,,,,\n"),
    "german.csv": text(SURVEY.to_csv(index=False, sep=";", decimal=","), "utf-16"),
    "people.xlsx": lambda path: SURVEY.to_excel(path, index=False),
    "old.dta": stata(114),
    "new.dta": stata(118),
    "tagged.dta": tagged,
    "people.sav": spss(),
    "people.zsav": spss(compress=True),
    "people.xpt": lambda path: pyreadstat.write_xport(SURVEY, str(path)),
    "people.parquet": parquet,
}


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, own in members.items():
            archive.writestr(name, own)
    return content.getvalue()


def targets(file, **keys):
    keys |= {"cluster": "household", "strata": "health", "where": {"sex": "male"}}
    return load(file, by_age=keys, overall=keys | {"statistic": "ratio", "against": "income"})


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_and_archive_gives_the_same(tmp_path, name):
    FORMATS[name](tmp_path / name)
    content, expected = (tmp_path / name).read_bytes(), targets(SURVEY)
    packed = {
        name: content,
        "survey.gz": gzip.compress(content),
        "survey.zip": zipped({f"folder/{name}": content, f"__MACOSX/._{name}": b"\0"}),
        "several.zip": zipped({"README": b"Read me", f"a/{name}.gz": gzip.compress(content)}),
    }
    for file, own in packed.items():
        (tmp_path / file).write_bytes(own)
        job = targets(tmp_path / file, member=f"{name}.gz" if file == "several.zip" else None)
        pd.testing.assert_frame_equal(job.targets.table, expected.targets.table, rtol=1e-12)
        assert len(job.notices) == len(expected.notices) == 2


def test_a_table_is_read_from_spss_inside_an_archive(tmp_path, saved):
    table = pd.DataFrame({"year": [2000, 2001, 2000], "sex": [1, 1, 2], "x": [0.1, 0.2, 0.3]})
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), variable_value_labels=LABELS)
    content = zipped({"a.sav": (tmp_path / "a.sav").read_bytes(), "b.csv": b"year,x\n2000,5\n"})
    years = (Axis("year", (2000, 2001)),)
    for sex in (1, "female"):
        source = saved(content, member="a.sav", column="x", where={"sex": sex})
        assert list(read(source, years).values) == [0.1, 0.2]
    assert read(saved(content, member="b.csv"), years).values[0] == 5


@pytest.mark.parametrize("kind", ["td", "tc", "tm", "tq", "th", "sav", "xport"])
def test_dates_are_read_as_dates(tmp_path, kind):
    days = pd.to_datetime(["1950-07-01", "2001-01-01", None] * 2)
    people, path = pd.DataFrame({"day": days, "x": [1.0, 5, 9, 2, 6, 9]}), tmp_path / "file"
    if len(kind) == 2:
        people.to_stata(path, convert_dates={"day": kind})
    else:
        getattr(pyreadstat, f"write_{kind}")(people, str(path))
    assert data(one(path, column="x", where={"day": "1950-07-01"})) == 1.5


@pytest.mark.parametrize("name", ["iris.sav", "iris.sas7bdat"])
def test_irises(third_party, name):
    job = one(
        third_party(f"agency-files/{name}"), column="sepal length", where={"species": "setosa"}
    )
    assert data(job) == pytest.approx(5.006) and job.notices == ()


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", 3001)
    monkeypatch.setattr(blocks, "END", 500)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "quoting": 2}])
def test_a_file_of_many_blocks_gives_the_same(saved, small_blocks, newline, options):
    people = SURVEY.assign(note=np.where(SURVEY.index % 97 == 5, 'né "a", b;\n\tc', "x"))
    people = people.astype({"wealth": object})
    people.loc[700, "wealth"] = "(D)"
    header, *rows = people.to_csv(index=False, lineterminator="\0", **options).split("\0")
    rows[500:500] = [header, "", options.get("sep", ",") * 10]
    content = "\n".join(["Title", header, *rows, "Source: made up"]).replace("\n", newline)
    job, expected = targets(saved(content.encode("cp1252")).file), targets(SURVEY)
    np.testing.assert_allclose([data(job), errors(job)], [data(expected), errors(expected)], 1e-12)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("1,234.5", "line 402 has 11 cells"), ("many", "line 402, column 4"), ("inf", "line 402")],
)
def test_a_fault_within_a_block_is_found(saved, small_blocks, cell, message):
    people = PEOPLE.astype({"wealth": object})
    people.loc[400, "wealth"] = "fault"
    with pytest.raises(InputError, match=message):
        load(saved(people.to_csv(index=False).replace("fault", cell)).file, overall={})


def test_late_thousands_are_not_taken_for_decimals(saved, small_blocks):
    with pytest.raises(InputError, match=r"'1\.500' is ambiguous"):
        one(saved("x;y\n" + "1;2\n3;4\n" * 900 + "1.500;2\n" + "1;2\n" * 900).file, column="x")


def test_zeros_of_a_transport_file_are_zeros(tmp_path):
    people, path = PEOPLE.assign(wealth=PEOPLE["wealth"].clip(lower=0)), tmp_path / "a.xpt"
    pyreadstat.write_xport(people[["wealth", "wgt"]], str(path), file_format_version=5)
    for file in (path, pd.read_sas(path)):
        job = load(file, overall={"where": {"wealth": {"above": 0}}})
        assert data(job) == pytest.approx(mean(PEOPLE.query("wealth > 0")))


LARGE = b"x\n" + b"1\n" * 2_000_000


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gzip.compress(LARGE), "3,000,000 bytes when unpacked"),
        (lambda: gzip.compress(LARGE) + gzip.compress(b"1\n"), "3,000,000 bytes when unpacked"),
        (lambda: zipped({"a.csv": LARGE}), "3,000,000 bytes when unpacked"),
        (lambda: gzip.compress(zipped({"a.csv": LARGE})), "3,000,000 bytes when unpacked"),
        (lambda: gzip.compress(CSV.encode())[:-100], "cut short|damaged"),
        (lambda: zipped({"a.csv": CSV})[:-100], "damaged"),
        (lambda: zipped({"a.csv": CSV, "b.txt": ""}), "`member` to one of 'a.csv' and 'b.txt'"),
        (lambda: zipped({}), "empty archive"),
        (lambda: b"**COMPRESSED** " * 9, "CPORT"),
        (lambda: b"x" * 40 + b"ASCII SPSS PORT FILE", "SPSS portable"),
    ],
)
def test_archives_that_cannot_be_read(saved, monkeypatch, make, message):
    monkeypatch.setattr(limits, "SURVEY_UNPACKED_BYTES", 3_000_000)
    with pytest.raises(InputError, match=f"data.csv.*({message})"):
        one(saved(make()).file, column="x")


BINARY = ["new.dta", "people.sav", "people.xpt", "people.parquet"]


@pytest.mark.parametrize("name", BINARY)
def test_limits_are_checked_before_any_row_is_read(tmp_path, monkeypatch, name):
    FORMATS[name](tmp_path / name)
    monkeypatch.delattr(BinaryTable, "read")
    monkeypatch.setattr(limits, "SURVEY_ROWS", 900)
    monkeypatch.setattr(limits, "CELLS", 900)
    with pytest.raises(InputError, match="limit of 900 rows"):
        load(tmp_path / name, overall={})
    with pytest.raises(InputError, match="limit of 900 cells"):
        read(Source(file=str(tmp_path / name)), (Axis("age", (20, 40)),))


@pytest.mark.parametrize("name", BINARY)
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    FORMATS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-4321])
    with pytest.raises(InputError, match="damaged"):
        load(path, overall={})


def test_a_transport_file_that_ends_within_a_row_is_refused(tmp_path):
    FORMATS["people.xpt"](path := tmp_path / "people.xpt")
    path.write_bytes(path.read_bytes()[: -80 * 50])
    with pytest.raises(InputError, match="cut short"):
        load(path, overall={})
