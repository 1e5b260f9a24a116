"""The paths that only many rows take give what the plain ones give."""

import numpy as np
import pandas as pd
import pytest

from panelform.panel import Absorber, Effect, Factor, absorb, schur, text_groups


@pytest.mark.parametrize("longest", [3, 8, 9, 20, 60])
def test_texts_group_as_a_dictionary_groups_them(longest, monkeypatch):
    pa = pytest.importorskip("pyarrow")
    monkeypatch.setattr(text_groups, "_FEWEST_ROWS", 1)
    monkeypatch.setattr(text_groups, "_BLOCK_ROWS", 700)
    rng = np.random.default_rng(longest)
    letters = np.array(list("ab é" if longest > 9 else "ab Z"))
    labels = ["".join(rng.choice(letters, rng.integers(longest + 1))) for _ in range(1500)]
    texts = pa.array(np.array(labels, dtype=object)[rng.integers(1500, size=4000)])
    chunks = pa.chunked_array([texts[5:1000], texts[:0], texts[1000:]])
    for more in ([], [None], ["a\0"]):
        values = pd.Series(chunks.to_pylist() + more if more else chunks, dtype="string[pyarrow]")
        # pandas 2.2 is no reference: it hashes Python's strings only up to a zero byte.
        code_of = {text: code for code, text in enumerate(sorted(set(values.dropna())))}
        found = Factor.from_values("", values)
        assert found.codes.tolist() == [code_of.get(text, -1) for text in values]
        assert found.levels.tolist() == list(code_of)
        assert (text_groups.group_texts(values.array) is None) == bool(more or longest > 40)


@pytest.mark.parametrize("level", [0, 1e9])
def test_absorbing_in_one_pass_equals_two(level, monkeypatch):
    rng = np.random.default_rng(0)
    unit, time = (Effect.of(Factor.from_codes("", rng.integers(n, size=900))) for n in (60, 7))
    effects, weights = [time, unit, unit.with_slope("t", time.codes * 1.0)], rng.lognormal(size=900)
    values = level + np.column_stack([rng.normal(size=900), unit.codes + time.codes])
    expected = Absorber(effects, weights).residualize(values - level)
    monkeypatch.setattr(absorb, "_BLOCK_ROWS", 256)
    found = Absorber(effects, weights).residualize(values)
    np.testing.assert_allclose(found, expected, atol=1e-12 + 1e-15 * level)


def test_a_column_that_is_already_absorbed_is_left_as_it_is(monkeypatch):
    """Pair, exporter-year and importer-year effects have null vectors beyond the connected sets."""
    monkeypatch.setattr(schur, "_DENSE_LEVELS", 5)
    monkeypatch.setattr(schur, "_FEW_LEVELS", 5)
    rng, (a, b, t) = np.random.default_rng(0), np.indices((12, 12, 5)).reshape(3, -1)
    effects = [Factor.from_codes("", codes) for codes in (12 * a + b, 5 * a + t, 5 * b + t)]
    absorber = Absorber(effects, rng.lognormal(0, 3, len(a)))
    once = absorber.residualize(rng.normal(size=len(a)))
    np.testing.assert_allclose(absorber.residualize(once), once, atol=1e-9)
