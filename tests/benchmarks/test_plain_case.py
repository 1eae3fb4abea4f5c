"""The checker's reader, and the digest that tells editions apart."""

import pytest

from benchmarks.plain_case import Unreadable, digest, read_case

TEXT = """function mpc = tiny
% It's made up. mpc.baseMVA = 1;
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;  % the slack [MW]
%   9 1 0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 1 50 5 0 0 1 1 0 230 1 1.1 0.9
];
mpc.gen = [1, 0, 0, Inf, -Inf, 1, 100, 1, 90, 0];
mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360];
%{
mpc.branch = [];
%}
mpc.gencost = [2 0 0 2 20 0];
mpc.bus_name = {'50% {A}'; 'B'};
"""


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "tiny.m").write_text(text)
        return read_case(tmp_path / "tiny.m")

    return read_text


def test_tables_are_read_and_comments_are_not(read):
    case = read(TEXT)
    assert case["baseMVA"].tolist() == [[100]]
    assert case["bus"][:, :4].tolist() == [[1, 3, 0, 0], [2, 1, 50, 5]]
    assert case["gen"][0, 3:5].tolist() == [float("inf"), float("-inf")]
    assert case["branch"].shape == (1, 13)
    assert case["bus_name"].tolist() == ["'50% {A}'", "'B'"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "mpc.bus(2, 3) = 60;", "not a plain table"),
        (TEXT.replace("50 5", "50"), "mpc.bus is not a rectangle"),
        (TEXT.replace("0.01", "1/100"), "mpc.branch is not a rectangle"),
        (TEXT.replace("mpc.gencost", "mpc.other"), "mpc.gencost is missing"),
        (TEXT.replace(" -360 360", ""), "mpc.branch is missing, or has too few columns"),
    ],
    ids=["statement", "ragged", "expression", "missing", "narrow"],
)
def test_anything_else_is_refused(read, text, message):
    with pytest.raises(Unreadable, match=message):
        read(text)


def test_the_digest_follows_the_values_and_not_their_spelling(read):
    respelled = TEXT.replace("0.01", "1e-2").replace("20 0]", "20.0\t-0]").replace("made up", "")
    assert digest(read(respelled)) == digest(read(TEXT))
    for old, new in ("= 100", "= 10"), ("50 5", "50 6"), ("90", "91"), ("0.01", "0"), ("20", "2"):
        assert digest(read(TEXT.replace(old, new))) != digest(read(TEXT))
