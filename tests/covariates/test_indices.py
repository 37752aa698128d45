"""Tables of indices, as their sources write them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from xfpca.covariates.files import opened
from xfpca.errors import FileError

MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


def read(folder, text):
    (folder / "enso.txt").write_text(text, "utf-8")
    return opened(folder / "enso.txt")


@pytest.mark.parametrize(
    "text",
    [
        "date,enso\n2012-01-15,1.5\n2012-02-15,-99.99\n2012-03-15,-2\n",
        "\ufeff# a note\nmonth;enso (K)\n2012-03;-2\n2012-01;1,5\n2012-02;\n;\n",
        "Monthly index, from NOAA, 2012\n\ndate,enso\n2012-01,1.5\n2012-02,NA\n2012-03,-2\n",
        " YR MON enso\n2012 1 1.5\n2012 2 -999\n2012 3 -2\n",
        "year,month,enso\n2012,Jan,1.5\n2012,Feb,NaN\n2012,Mar,-2\n",
        "time\tenso\n2012.000\t1.5\n2012.083\t-9999\n2012.167\t-2\n",
        "year,enso\n2012.04,1.5\n2012.12,\n2012.21,-2\n",
        "Date,enso\n201201,1.5\n201202,-99.9\n201203,-2\n",
        "2012 2012\n2012 1.5 -9.0 -2" + " -9.0" * 9 + "\n -9.0\n Nino 3.4, from PSL\n",
        f"{MONTHS}\n2012 1.5-999.9 -2" + " 0" * 9 + "\n2013 1 2\n",
        f"Year,{MONTHS.replace(' ', ',')},Annual\n2012,1.5,,-2" + ",0" * 10 + "\n",
    ],
)
def test_each_form_gives_the_same_months(text, tmp_path):
    ds = read(tmp_path, text)
    assert list(ds) == ["enso"]
    assert_array_equal(ds.enso[:3], [1.5, np.nan, -2])
    assert_array_equal(ds.time.values[:3].astype("M8[M]"), np.arange("2012-01", "2012-04", dtype="M8[M]"))


def test_units_labels_and_values_that_look_like_codes_are_kept(tmp_path):
    ds = read(tmp_path, "year,slp [hPa],phase\n2012,999.9,warm\n2013,1001,\n2014,1010,cold\n")
    assert (ds.slp.units, ds.slp[0]) == ("hPa", 999.9)
    assert ds.phase.fillna("?").values.tolist() == ["warm", "?", "cold"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "copy it again"),
        ("a,b\n1,2\n", "no column of dates"),
        ("2012-01,1\n2012-02,2\n", "lacks headings"),
        ("date\n2012-01\n2012-02\n", "no values"),
        ("date,x\n01/02/2012,1\n01/03/2012,1\n", "year first"),
        ("date,x\n2012-01,1\n2012-13,1\n", "'2012-13'"),
        ("date,x\n2012-01,1\n2012-01,2\n", "several rows"),
        ("date,x\n2012-01,1\n2012-02,2,3\n", "as many cells"),
        ("date,x\n2012-01,1\n2012-02,1\n2012-03,1.2.3\n", "not a number"),
        ('date,x\n2012-01,"1,234"\n2012-02,"2,345"\n', "thousands"),
        ("".join(f"{year}{' 1' * n}\n" for year, n in [(2011, 12), (2012, 11), (2013, 12)]), "2012 lacks"),
        (f"2012{' 1' * 12}\n" * 2, "years twice"),
    ],
)
def test_damage_is_named(text, words, tmp_path):
    with pytest.raises(FileError, match=words):
        read(tmp_path, text)
