"""Temporary run folders that a process on another host holds."""

import os
import tempfile
import time

import pytest

from parsim.storage.temporary import new_temporary

DAY = 86400


@pytest.mark.parametrize("days_ahead", [-400, 0, 400])
def test_other_hosts_folder_lasts_a_month_whatever_its_clock_says(
    days_ahead, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    now, theirs = time.time(), tmp_path / "parsim-temporary-theirs"
    theirs.mkdir()
    (mark := theirs / "held.0123abcd.7.100.elsewhere-1").touch()
    os.utime(mark, (now + days_ahead * DAY,) * 2)
    for days, is_kept in [(0, True), (29, True), (31, False)]:
        monkeypatch.setattr(time, "time", lambda days=days: now + days * DAY)
        new_temporary()
        assert theirs.exists() == is_kept
