import csv
import os
import unicodedata
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tevglow.fitting.batch.catalogue import read_catalogue
from tevglow.fitting.batch.job import fingerprint
from tevglow.fitting.batch.names import folder_names
from tevglow.fitting.priors.distributions import Bounded, Fixed, Normal
from tevglow.storage.tables import write_table


@pytest.fixture
def read(tmp_path):
    for name in ("a.csv", "b c.csv", "r1.txt", "r2.txt"):
        (tmp_path / name).write_text(name)

    def read(text, encoding="utf-8", **more):
        (tmp_path / "catalogue.csv").write_bytes(text.encode(encoding))
        return read_catalogue(tmp_path / "catalogue.csv", **more)

    return read


def files_of(entry):
    return [Path(path).name for path, _ in entry.config.files]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,file,z\n050315,a.csv,1.5\n", "utf-8"),
        ("My bursts, 2005\r\n\r\nName;File;Redshift\r\n050315;a.csv;1,5\r\n;;\r\n", "utf-16"),
        ("# name file z\n050315   a.csv \t 1.5\n# 2 b.csv 1\n", "utf-8-sig"),
        ("z\tfiles\tNAME\n1,5\ta.csv\t050315", "latin-1"),
    ],
)
def test_reads_a_table_as_people_save_it(read, tmp_path, text, encoding):
    (entry,) = read(text, encoding).entries
    assert (entry.name, entry.config.options.priors["z"]) == ("050315", Fixed(1.5))
    assert entry.config.files[0][0] == str(tmp_path / "a.csv")


def test_reads_objects_and_astropy_files(read, tmp_path, monkeypatch):
    from astropy.table import MaskedColumn, Table

    monkeypatch.chdir(tmp_path)
    table = Table({"name": ["x", "y"], "file": ["a.csv"] * 2, "z": [1.0, 2.0]})
    table["t_min"] = MaskedColumn([2.0, 0], mask=[False, True], unit="h")
    table.write("table.ecsv"), table.write("table.fits")
    records = [
        {"name": "x", "file": ["a.csv"], "z": 1, "t_min": 7200},
        {"name": "y", "file": "a.csv", "z": 2},
    ]
    expected = read_catalogue(records).entries
    assert [entry.config.files[0][1].t_min for entry in expected] == [7200, None]
    frame = table.to_pandas().assign(t_min=[7200, None])
    for source in (table, "table.ecsv", "table.fits", frame):
        assert read_catalogue(source).entries == expected


@pytest.mark.parametrize("cell", ["a.csv;b c.csv;r*.txt", '"a.csv, b c.csv, r1.txt r2.txt"'])
def test_a_cell_holds_several_files(read, cell):
    (entry,) = read(f"name,file,z\nx,{cell},1").entries
    assert files_of(entry) == ["a.csv", "b c.csv", "r1.txt", "r2.txt"]


def test_cells_override_the_batch_which_overrides_a_toml_file(read, tmp_path):
    (tmp_path / "own.toml").write_text(
        'z = 3\nseed = 9\njet = "gaussian"\nfiles = [{path = "a.csv", t_max = 9e4}]'
    )

    def configure(config):
        files = tuple((path, own.updated({"t_min": 1000})) for path, own in config.files)
        return replace(config, files=files, options=config.options.updated({"jet": "sphere"}))

    catalogue = read(
        "name,file,z,t-min,jet,robust,prior,prior:eps_b,distance,no_absorption,fluence\n"
        'x,a.csv,1,2 h,Tophat,yes,"k=0; p=normal(2.3, 0.1), t_dec<20",1e-3,40,true,12\n'
        "y,a.csv,unknown\nw,own.toml\n",
        configure=configure,
    )
    x, y, w = (entry.config for entry in catalogue.entries)
    assert (x.files[0][1].t_min, x.options.jet, x.options.robust, x.options.absorption) == (
        7200,
        "tophat",
        True,
        False,
    )
    assert x.options.priors == {
        "eps_b": Fixed(1e-3),
        "k": Fixed(0),
        "p": Normal(2.3, 0.1),
        "t_dec": Bounded(high=20),
        "z": Fixed(1),
    }
    assert x.options.d_l == pytest.approx(1.2343e26, rel=1e-4)
    assert (y.files[0][1].t_min, y.options.jet, y.options.priors) == (1000, "sphere", {"z": Bounded()})
    assert (w.files[0][1].t_max, w.files[0][1].t_min, w.options.jet, w.options.seed) == (
        9e4,
        1000,
        "sphere",
        9,
    )
    assert "'fluence'" in catalogue.notices[0]


def test_columns_that_the_first_release_ignored_stay_the_users_own(read):
    own = {
        "supernova": "SN 2013dx",
        "keep": "yes",
        "position": "3",
        "q": "0.3",
        "offset": "2",
        "nh_hosts": "1",
    }
    catalogue = read(f"name,file,z,{','.join(own)}\nx,a.csv,1,{','.join(own.values())}\n")
    assert catalogue.entries[0].config == read("name,file,z\nx,a.csv,1\n").entries[0].config
    assert all(repr(name) in catalogue.notices[0] for name in own)
    good, bad = read("name,file,z,supernova\nx,a.csv,1,yes\ny,a.csv,1,yse\n").entries
    assert good.config.options.supernova and "true or false" in bad.fault


def test_t90_counts_only_where_a_reverse_shock_may_use_it(read):
    rows = "x,a.csv,1,no,n/a\ny,a.csv,1,no,12\nw,a.csv,1,yes,12\n"
    entries = read("name,file,z,reverse_shock,T90\n" + rows).entries
    assert [entry.config.options.t90 for entry in entries] == [None, None, 12]


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("x,a.csv,", "z is empty"),
        ("x,a.csv,high", "'high'"),
        ("x,,1", "no file"),
        ("x,a.csv,1,2.5", "seed"),
        ("x,a.csv,1,2,3", "5 cells"),
        ('x,"a.csv,1', "z is empty"),
    ],
)
def test_a_bad_row_marks_that_burst_alone(read, row, fault):
    bad, good = read(f"name,file,z,seed\n{row}\ny,a.csv,1,\n").entries
    assert bad.config is None and fault in bad.fault and "line 2" in bad.fault
    assert good.config is not None


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "needs a header"),
        ("name,file,z\n", "no bursts"),
        ("name,file\nx,a.csv", "no column z"),
        ("name,file,z,redshift\nx,a.csv,1,2", "two of its columns mean z"),
        ("name,file,z\nx,a.csv,1\nx,a.csv,2", "line 2 and line 3 have the same name"),
        ("name,file,z\n,a.csv,1", "line 2 has no name"),
        ("name,file,z,tmin\nx,a.csv,1,5", "did you mean 't_min'"),
        ("name,file,z,E_iso\nx,a.csv,1,1e53", "call it prior:e_iso"),
    ],
)
def test_a_bad_table_is_refused(read, text, complaint):
    with pytest.raises(ValueError, match=f"catalogue.csv: .*{complaint}"):
        read(text)


def test_the_fingerprint_follows_content_and_options_but_not_place(read, tmp_path):
    (tmp_path / "moved.csv").write_text("a.csv")
    rows = ["a.csv,1,,", "moved.csv,1.0,0,", "r1.txt,1,,", "a.csv,2,,", "a.csv,1,1,", "a.csv,1,,10"]
    entries = read(
        "name,file,z,seed,t_min\n" + "\n".join(f"b{i},{row}" for i, row in enumerate(rows))
    ).entries
    prints = [fingerprint(entry.config) for entry in entries]
    assert prints[0] == prints[1] and len(set(prints)) == len(rows) - 1


AWKWARD = [
    "..",
    ".",
    "../x",
    "/tmp/x",
    "a/b",
    "a_b",
    "a\\b",
    "GRB1",
    "grb1",
    "summary.csv",
    "Index.html",
    ".lock",
    "NUL",
    "x.",
    "é",
    "e\u0301",
    "é" * 300,
]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.text(min_size=1), max_size=5))
def test_folders_stay_inside_and_apart_in_any_order(extra):
    names = list(dict.fromkeys(["GRB 190114C", *AWKWARD, *extra]))
    folders = folder_names(names)
    assert folders[0] == "GRB 190114C" and folder_names(names[::-1]) == folders[::-1]
    folded = {unicodedata.normalize("NFKC", folder).casefold() for folder in folders}
    assert len(folded) == len(names) and not folded & {"summary.csv", "index.html", "nul"}
    for folder in folders:
        assert not set(folder) & set("/\\:\0") and folder[0] not in ".=+-@" and len(os.fsencode(folder)) < 255


def test_text_cannot_become_a_formula_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", "+x", "-x", "@x", "\t=x", "\r=x", "a\n=b"]
    write_table(tmp_path / "table.csv", [{"name": text, "value": -1.5} for text in texts])
    with open(tmp_path / "table.csv", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["name"] for row in rows] == ["'=1+1", "'+x", "'-x", "'@x", "' =x", "' =x", "a =b"]
    assert {row["value"] for row in rows} == {"-1.5"}
