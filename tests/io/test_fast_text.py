"""Arrow's reader may only ever be quicker: the frame, warnings and errors stay the same."""

import warnings

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import panelform as pf
from panelform.io import clean_text, delimited

CELLS = {
    "whole": ["1", "20", "-3"],
    "decimal": ["1.5", "0.1", "-2.25e-3"],
    "three decimals": ["1.234", "2.500"],
    "word": ["a", "Müller", '"b, c"'],
    "day": ["2001-02-03", "2001-02-04"],
}
ODD = ["", "NA", " 7", "7 ", "007", "+7", "0x1F", "-0", "1e5", "inf", "Nan", "nan(1)", ".", "-99"]
ODD += [
    "1" * 19,
    '"1,234"',
    '"open',
    'in"side',
    ' "a"',
    '"a" ',
    '"a""b"',
    '"two\nlines"',
    "a,b",
    "\0",
]
ODD += ["\ufeff1", "1\r2", "Total", "\udcfc", "1_000", "1.5f", "\t2"]
N_FILES = 40
LINES = ["", ",,,", "  ", "Source: somebody", "Total,1,2,3", "c0,c1,c2,c3", "NA,NA,NA,NA"]


def outcome(path, **options):
    with warnings.catch_warnings(record=True, action="always") as raised:
        try:
            return pf.read(path, **options), [str(entry.message) for entry in raised]
        except pf.DataError as error:
            return None, str(error)


@pytest.mark.slow
def test_random_files_are_read_alike(tmp_path, monkeypatch):
    rng, path, n_fast = np.random.default_rng(0), tmp_path / "d.csv", []

    def counting(*arguments):
        cells = clean_text.read_clean(*arguments)
        n_fast.append(cells is not None)
        return cells

    def pick(items):
        return items[rng.integers(len(items))]

    monkeypatch.setattr(delimited, "read_clean", counting)
    for _ in range(N_FILES):
        kinds = [pick(list(CELLS.values())) for _ in range(4)]
        rows = [[pick(kind) for kind in kinds] for _ in range(50)]
        if rng.random() < 0.8:
            rows[rng.integers(42, 50)][rng.integers(4)] = pick(ODD)
        lines = ["c0,c1,c2,c3", *map(",".join, rows)]
        if rng.random() < 0.3:
            lines.insert(pick([0, 45, 51]), pick(LINES))
        end = pick(["\n", "\r\n"])
        path.write_bytes((end.join(lines) + pick([end, ""])).encode(errors="surrogateescape"))
        options = pick([{}, {}, {"columns": ["c1", "c3"]}, {"na_values": [-99, "a"]}])
        monkeypatch.setattr(clean_text, "SMALLEST_BYTES", 10**9)
        careful, careful_messages = outcome(path, **options)
        monkeypatch.setattr(clean_text, "SMALLEST_BYTES", 0)
        fast, fast_messages = outcome(path, **options)
        assert fast_messages == careful_messages, path.read_bytes()[-300:]
        if careful is not None:
            assert_frame_equal(fast, careful, check_exact=True, obj=repr(path.read_bytes()[-300:]))
    assert sum(n_fast) > N_FILES / 2


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")])
def test_a_large_file_comes_back_to_the_last_bit(tmp_path, monkeypatch, sep, decimal):
    frame = pf.datasets.load("crime").select_dtypes("number")
    frame.to_csv(tmp_path / "d.csv", sep=sep, decimal=decimal, index=False)
    monkeypatch.setattr(delimited, "_read_body", None)
    assert_frame_equal(pf.read(tmp_path / "d.csv"), frame, check_exact=True)
