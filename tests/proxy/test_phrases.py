import pytest

from palpatine.mining.adaptive.lists import LISTS
from palpatine.mining.adaptive.templates import CHANGES, CUTS, SAME, WHOLE
from palpatine.proxy.admin.phrases import in_words

CUT_WORDS = {
    ("bytes", 2, -1): "the key just read, from byte 3 to byte 2 from the end",
    ("run", "number", 0): "the first number in the key just read",
    ("runs", "word", 0): "each word in the key just read",
    ("part", b":", -1): "the last part in the key just read, split at “:”",
    ("parts", b",", 0): "each part in the key just read, split at “,”",
    ("field", ".id", 1): "value 2 of the JSON field $.id in the key just read",
    ("fields", ".id", 0): "each value of the JSON field $.id in the key just read",
}


@pytest.mark.parametrize("cut", CUT_WORDS)
def test_a_cut_is_put_in_words(cut):
    assert in_words((b"a/", (None, cut, SAME))) == f"“a/”; then {CUT_WORDS[cut]}"


def test_every_cut_and_change_has_words():
    assert {cut[0] for cut in CUT_WORDS} == {*CUTS, *LISTS}
    said = {in_words(((b"f:x", WHOLE, (name, 1, -2, 3)),)) for name in CHANGES}
    assert len(said) == len(CHANGES)
    assert "the cell f:x, with its number raised by 3" in said
