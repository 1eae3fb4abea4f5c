"""The MATLAB subset. The expected values are what Octave prints, or MATLAB's manual states."""

import tracemalloc
from math import inf, nan

import numpy as np
import pytest

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.matlab import scanner
from pyomo_orpd.formats.matlab.interpreter import Library, interpret
from pyomo_orpd.formats.matpower.m_reader import case_of, evaluate_m

SQUARE = "a = [1 2; 3 4]; "


def x_after(text):
    return interpret(text, Library({}, {})).variables["x"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2 3]", [[-1, 3]]),
        ("x = [1 , -2 + 3 +4]", [[1, 1, 4]]),
        ("a = 2; x = [a (1) a' a']", [[2, 1, 2, 2]]),
        ("x = [1 2\n 12/sqrt(4) 4\n 5 6]", [[1, 2], [6, 4], [5, 6]]),
        ("x = [-2^2, 2^-1, 2^3^2, 2^-1^2, ~0+1]", [[-4, 0.5, 64, 0.25, 2]]),
        ("x = 1d2 + 1.e1 + .5", [[110.5]]),
        ("x = 1./[2 4] + 2.^[1 2]", [[2.5, 4.25]]),
        ("x = [Inf -inf NaN 1/0]", [[inf, -inf, nan, inf]]),
        ("x = 1:3+1", [[1, 2, 3, 4]]),
        ("x = 0:0.1:0.3", [[0, 0.1, 0.2, 0.3]]),
        ("x = 5:-2:0", [[5, 3, 1]]),
        ("x = [1 2; 3 4]' * [1; 2]", [[7], [10]]),
        ("x = [1 2] + [10; 20]", [[11, 12], [21, 22]]),
        ("x = [[1; 2] [3; 4]; [] 5 6]", [[1, 3], [2, 4], [5, 6]]),
        ("x = [1 2 ... it's a note\n% more\n 3]", [[1, 2, 3]]),
        ("x = [1 2, % 9 ]\n 3 4,]", [[1, 2], [3, 4]]),
        ("x = [1 2\n%{\n5 6\n %{\n7 8\n%}\n9 9\n%}\n3 4]", [[1, 2], [3, 4]]),
        ("x = 1; %{ is not alone on its line\nx = 2;\n%}", [[2]]),
        ("x = round([0.5 2.5 -0.5 0.49999999999999994])", [[1, 3, -1, 0]]),
        ("x = mod([-1 5 3], [3 -3 0])", [[2, -1, 3]]),
        (SQUARE + "x = a(:)'", [[1, 3, 2, 4]]),
        (SQUARE + "x = a([1 2; 3 4])", [[1, 3], [2, 4]]),
        (SQUARE + "x = a(a > 1)", [[3], [2], [4]]),
        (SQUARE + "x = a(min(end, 5), 1:end-1)", [[3]]),
        (SQUARE + "x = [sum(a) sum(a, 2)' max(a) any(a > 3)]", [[4, 6, 3, 7, 3, 4, 0, 1]]),
        (SQUARE + "[~, x] = size([a a]);", [[4]]),
        (SQUARE + "a(end+1, :) = [5 6]; x = a", [[1, 2], [3, 4], [5, 6]]),
        (SQUARE + "a(:, 4) = 7; x = a", [[1, 2, 0, 7], [3, 4, 0, 7]]),
        (SQUARE + "a(:, 1) = [8 9]; x = a", [[8, 2], [9, 4]]),
        (SQUARE + "a(1, :) = []; x = a", [[3, 4]]),
        (SQUARE + "a(find(a(:, 1) == 3), 2) = 0; x = a", [[1, 2], [3, 0]]),
        ("x = []; x(end+1, :) = [1 2]; x(end+1, :) = [3 4]", [[1, 2], [3, 4]]),
        ("x = true(1, 2); x(2) = 5", [[1, 1]]),
        ("x = [1 2]; x(1) = 5; y = x; y(2) = 9; x(1) = 6", [[6, 2]]),
        ("a = [1 2]; a(1) = 5; x = a'; a(2) = 9", [[5], [2]]),
        ("s.a = [1 2]; s.a(1) = 5; t = s; s.a(2) = 9; x = t.a", [[5, 2]]),
        ("c = {}; c{end+1} = 4; c{3} = 5; x = [c{1} c{2} c{3}]", [[4, 5]]),
        ("if 0, x = 2; elseif [1 1], x = 3; else x = 4; end", [[3]]),
        ("x = 1; if [], x = 2; end, if [1 0], x = 3; end", [[1]]),
        ("x = 1; if 0\n x = unknown(2);\nend", [[1]]),
        ("x = [0 && unknown, 1 || unknown, 1 | 0 & 0]", [[0, 1, 1]]),
        ("x = 1; if x, return; end; x = 2", [[1]]),
        ("clear all; clc\nx = 1; disp('x = 2'); fprintf('%d', x)", [[1]]),
        ("function x = f(n)\nx = 1;\nend\nfunction g\nfor k = 1:2, x = k; end\nend", [[1]]),
    ],
)
def test_values_are_matlabs(text, expected):
    np.testing.assert_array_equal(
        x_after(text).astype(float), np.array(expected, float), strict=True
    )


def test_quotations_hide_what_would_otherwise_be_syntax():
    cell = x_after("""x = {'a; 5% ]'; 'it''s ...'\n "say ""}"" #"; ['b' 'c']};""")
    assert cell.items.tolist() == [["a; 5% ]"], ["it's ..."], ['say "}" #'], ["bc"]]


def test_index_functions_return_columns_in_matpowers_order():
    """`idx_gen` and `idx_brch` return the multipliers before columns that precede them."""
    evaluation = evaluate_m(
        f"[{'~, ' * 10}a, ~, ~, ~, b] = idx_gen; [{'~, ' * 11}c, {'~, ' * 5}d] = idx_brch;"
        "k = idx_dcline; define_constants; mpc.x = [a b c d k.LOSS0 VMIN REF NCOST];"
    )
    assert case_of(evaluation)["x"].tolist() == [[22, 11, 14, 12, 16, 13, 3, 4]]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("parfor k = 1:2, a(k) = 0; end", "`parfor` is not supported"),
        ("for k = 1:2, a(k) = 0;", "has no `end`"),
        ("break", "outside a loop"),
        ("a = [1 'b'] + 1;", "text, 'b', among"),
        ("while 1, end", "`while` is not supported"),
        ("load other", "`load` is not supported"),
        ("a = scale_load(2, a);", "'scale_load' is neither"),
        ("eval('a = 2');", "'eval' is neither"),
        ("disp(evalin('caller', 'a = 2'))", "'evalin' is neither"),
        ("another_script", "'another_script' is neither"),
        ("a += 1;", "not the MATLAB"),
        ("a = @(k) k;", "not the MATLAB"),
        ("a = 2i;", "not the MATLAB"),
        ("a = [1,,2];", "not the MATLAB"),
        ("a = [1 \N{MINUS SIGN}2];", r"U\+2212"),
        ("a = sqrt(-1);", "not a real number"),
        ("a = (-8)^(1/3);", "not a real number"),
        ("a = a / a;", "/ of matrices"),
        ("a = a + [1 2 3];", "does not match"),
        ("a = a(3, 1);", "subscript 3 is outside"),
        ("a(0, 1) = 1;", "whole number from 1"),
        ("a(:, 1) = [1 2 3];", "does not fit"),
        ("a(1, 1) = [];", "whole rows or columns"),
        ("a = [1 2; 3] * 2;", "row 2 of the matrix has 1"),
        ("a = max(a, [], 2);", "max with 3 arguments"),
        ("Inf = 3;", "cannot be given"),
        ("a = 'open", "never closed"),
        ("a = [1 2\n3 4", "never closed; is the file truncated"),
        ("if 1\na = 2;", "has no `end`"),
        ("%{\na = 2;", "block comment is never closed"),
        ("a = sqrt(4);\nfunction y = sqrt(x)\ny = 1;", "'sqrt' is neither"),
    ],
)
def test_anything_else_is_refused_with_its_line(statement, cause):
    with pytest.raises(CaseError, match=f"^line 5: .*{cause}.*savecase"):
        x_after(f"{SQUARE}\n%{{\nnote\n%}}\n{statement}")


@pytest.mark.parametrize(
    "text",
    [
        "x = zeros(1e5, 1e5);",
        "x = zeros(1e300, 0);",
        "x = 1:1e12;",
        "for k = 1:1e5, for j = 1:1e6, x = 1; end, end",
        "for k = 1:1e4, x = [" + "1 " * 1000 + "]; end",
        "x(1e7, 1e7) = 1;",
        "x = repmat(1:1000, 1e6, 1);",
        "x = (1:1e5)' + (1:1e5);",
        "x = ones(1e5, 1) * ones(1, 1e5);",
        "x = 1; x = x(ones(1e5, 1), ones(1e5, 1));",
        "x = " + "(" * 5000,
        "x = " + "[" * 5000,
        "if 1\n" * 5000,
        "x" + ".a" * 5000 + " = 1",
    ],
    ids=lambda text: text[:30],
)
def test_excess_is_refused_before_memory_is_taken(text):
    tracemalloc.start()
    try:
        with pytest.raises(CaseError, match="limit"):
            x_after(text)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "text", ["x = 'ab';" + "x = [x x];" * 60, "x = ones(1000);" + "x = -x;" * 99]
)
def test_repeated_work_is_limited(text):
    with pytest.raises(CaseError, match="limit"):
        x_after(text)


def test_editing_single_cells_does_not_cost_the_whole_matrix_each_time():
    edits = "".join(f"s.a({k}, size(s.a, 2)) = s.a({k}, 1) + 1;" for k in range(1, 501))
    assert x_after(f"s.a = zeros(80000, 13); {edits} x = sum(s.a(:, 13))") == 500


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = 0; for k = 1:4, x = x + k; end", [[10]]),
        ("x = [];\nfor (k = 6:-2:1)\n x(end + 1) = k;\nendfor", [[6, 4, 2]]),
        ("x = []; for c = [1 2; 3 4], x = [x; c]; end", [[1], [3], [2], [4]]),
        ("x = 7; for k = [], x = 0; end", [[7]]),
        ("for x = 1:3, end", [[3]]),
        ("x = 0; for k = 1:3, k = 10; x = x + k; end", [[30]]),
        ("x = 0; for k = 1:5, if k == 2, continue, end, x = x + k; end", [[13]]),
        ("x = 0; for k = 1:2, for j = 1:9, if j > 3, break; end; x = x + 1; end; end", [[6]]),
        ("for x = 1:5, if x == 2, return, end, end, x = 9;", [[2]]),
        ("a = [1 2]; a(1) = 1; x = 0; for k = a, a(2) = 50; x = x + k; end", [[3]]),
        ("a = [1 2]; for k = a, k(1) = 0; end, x = a;", [[1, 2]]),
        ("x = 0; for c = {4, 5}, x = x + c{1}; end", [[9]]),
    ],
)
def test_for_loops(text, expected):
    assert x_after(text).tolist() == expected


def test_long_chains_of_operators_do_not_nest():
    assert x_after("x = " + "-" * 3000 + "1" + "+1" * 3000) == 3001


def test_plain_rows_do_not_count_as_tokens(monkeypatch):
    monkeypatch.setattr(scanner, "MAX_TOKENS", 20)
    assert x_after("x = [" + "1, -2.5e3 Inf; % note\n" * 100 + "]").shape == (100, 3)
    with pytest.raises(CaseError, match="limit of 20 tokens"):
        x_after("x = [" + "1/2\n" * 100 + "]")
    monkeypatch.setattr(scanner, "MAX_PLAIN_ROWS", 99)
    with pytest.raises(CaseError, match="limit of 99 rows"):
        x_after("x = [" + "1\n" * 100 + "]")
