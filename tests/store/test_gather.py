import pytest

import coagsurvey
from coagsurvey.store import gather as gathering
from coagsurvey.store.layout import file_image
from coagsurvey.store.parts import Parts
from coagsurvey.store.survey import scan


@pytest.fixture
def runs(small_results):
    return coagsurvey.load(small_results)[:3]


def add(parts, run):
    parts.add_run(run.name, file_image(run))


@pytest.mark.parametrize("moment", ["before writing", "after writing"])
def test_an_overtaken_gathering_cannot_undo_the_newer_one(tmp_path, runs, monkeypatch, moment):
    parts, write = Parts(tmp_path / "out.h5"), gathering._write_draft
    add(parts, runs[0])

    def overtaken(survey, draft):
        monkeypatch.setattr(gathering, "_write_draft", write)
        if moment == "after writing":
            write(survey, draft)
        add(parts, runs[1])
        gathering.gather(parts)
        if moment == "before writing":
            write(survey, draft)

    monkeypatch.setattr(gathering, "_PATIENCE", 0.01)
    monkeypatch.setattr(gathering, "_write_draft", overtaken)
    assert gathering.gather(parts).done == {runs[0].name, runs[1].name}
    assert list(tmp_path.iterdir()) == [parts.output]


def test_a_reader_follows_runs_that_are_gathered_under_it(tmp_path, runs):
    parts = Parts(tmp_path / "out.h5")
    add(parts, runs[0])
    gathering.gather(parts)
    add(parts, runs[1])
    add(parts, runs[2])
    reader = scan(parts).solutions()
    first = next(reader)
    gathering.gather(parts)
    assert [run.name for run in (first, *reader)] == [run.name for run in runs]


def test_a_damaged_part_counts_as_missing(tmp_path, runs, caplog):
    parts = Parts(tmp_path / "out.h5")
    parts.add_plan([run.name for run in runs[:2]])
    add(parts, runs[0])
    parts.add_run(runs[1].name, file_image(runs[1])[:999])
    assert gathering.gather(parts).missing == {runs[1].name}
    assert "truncated" in caplog.text
    add(parts, runs[1])
    assert not gathering.gather(parts).missing


def test_a_link_and_the_permissions_survive(tmp_path, runs):
    (tmp_path / "link.h5").symlink_to(tmp_path / "real.h5")
    parts = Parts(tmp_path / "link.h5")
    for run in runs[:2]:
        add(parts, run)
        gathering.gather(parts)
        mode = (tmp_path / "real.h5").stat().st_mode
        (tmp_path / "real.h5").chmod(0o640)
    assert mode & 0o777 == 0o640 and (tmp_path / "link.h5").is_symlink()
