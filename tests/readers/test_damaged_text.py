"""Each reader of text answers damaged input with a Dataset or with one of our own errors."""

import warnings
from contextlib import suppress

import pytest
from cast_samples import CASTS, XBTS
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from table_files import ODV, read_tables
from test_igra2 import SAMPLE as IGRA2

from xfpca import XfpcaError, XfpcaWarning

SAMPLES = {
    "long": 'cast,time,depth (m),t,note\n007,2024-01-13T12:00,5.5,-1.25,"a, b"\n7,2024-02-01T00:30,10,3.5,\n',
    "german": "Missing value: 77\nStation;Datum;Zeit;lon;z;t\nA;13.01.2024;0930;5,5W;1;2,5\n;;;;2;77\n;;;;3;1,5\n",
    "parts": "year month day hour z t\nyr mo dy hr m K\n2024 1 13 6 1 280.5\n2024 2 1 12 2 281.5\n",
    "serial": "date\tday\ttime\tz\tt\n45304\t13\t0930\t1\t2.5\n45305\t14\t1100\t1\t3.5\n",
    "wide": "date,wtr_0,wtr_1.5,wtr_3\n2024-01-13,1.5,2.5,3.5\n2024-01-14,4.5,5.5,6.5\n",
    "odv": ODV,
    "igra2": IGRA2,
    **XBTS,
    **{kind: content for kind, (content, _) in CASTS.items()},
}
WORDS = ["inf", "nan", "1e999", "9" * 30, "-999", "0000", "24:00", "True", "²", "\u0663", "\xa0", "\ufeff", "\u2028"]
JUNK = st.sampled_from([word.encode() for word in (*WORDS, "", *',;"\t\n\r .-:#/([9')]) | st.binary(max_size=3)
# Where, as a share of the file; how many bytes are lost; and what takes their place.
EDITS = st.lists(st.tuples(st.integers(0, 999), st.sampled_from([0, 1, 4, 30, 10**6]), JUNK), min_size=1, max_size=3)


@pytest.mark.parametrize("kind", SAMPLES)
@seed(0)
@settings(max_examples=30, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(edits=EDITS, beside_a_whole_file=st.booleans())
def test_damage_raises_only_our_errors(tmp_path, kind, edits, beside_a_whole_file):
    content = whole = SAMPLES[kind].encode()
    for place, lost, junk in edits:
        at = len(content) * place // 1000
        content = content[:at] + junk + content[at + lost :]
    with suppress(XfpcaError), warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", XfpcaWarning)
        assert read_tables(tmp_path, *[whole] * beside_a_whole_file, content).variables
