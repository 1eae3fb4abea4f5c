import pytest

from benchmarks import paper_cases


@pytest.fixture
def default_folder(tmp_path, monkeypatch):
    """Where a fresh clone at `tmp_path` would look for the paper's cases. It does not exist yet."""
    root = paper_cases.DEFAULT_FOLDER.parents[2]
    folder = tmp_path / paper_cases.DEFAULT_FOLDER.relative_to(root)
    monkeypatch.setattr(paper_cases, "DEFAULT_FOLDER", folder)
    return folder
