"""Programs written against a release keep working. ``surface.txt`` gains lines at each release, and never loses one."""

from pathlib import Path

from surface import facts


def test_all_that_was_released_is_still_there():
    released = set(Path(__file__).with_name("surface.txt").read_text("utf-8").splitlines())
    assert len(released) > 1400
    assert sorted(released - set(facts())) == []
