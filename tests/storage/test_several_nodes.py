"""Stand-ins for NFS and Lustre, and disks that lose what they are given."""

import os
from functools import partial

import h5py
import numpy as np
import pytest
from runs import simulation
from threaded_team import on_threads

from parsim import StorageError, open_run
from parsim.cluster import doctor
from parsim.files import lustre
from parsim.parallel.team import Team
from parsim.storage import locking
from parsim.storage.checkpoint import list_checkpoints, read_checkpoint, write_checkpoint

PAGE, ROWS = 4096, np.arange(1.0, 2000.0)
ALONE = Team(None)


def nfs_clients(monkeypatch, heed_sync):
    """Each thread is a node. As in Linux's fs/nfs/write.c, it writes whole pages from its cache.

    The cache is from the moment of opening. ``O_DSYNC`` turns this off, if ``heed_sync``.
    """
    real_open, real_write, cached, widened = os.open, os.pwrite, {}, []

    def opening(path, flags, *rest, **options):
        descriptor = real_open(path, flags, *rest, **options)
        exact = (heed_sync and flags & os.O_DSYNC) or flags & os.O_CREAT or not flags & os.O_RDWR
        cached[descriptor] = None if exact else bytearray(os.pread(descriptor, 2**20, 0))
        return descriptor

    def writing(descriptor, content, offset):
        if (cache := cached.get(descriptor)) is None:
            return real_write(descriptor, content, offset)
        cache[offset : offset + len(content)] = bytes(content)
        first, end = offset // PAGE * PAGE, -(-(offset + len(content)) // PAGE) * PAGE
        widened.append(len(content))
        real_write(descriptor, cache[first:end], first)
        return len(content)

    monkeypatch.setattr(os, "open", opening)
    monkeypatch.setattr(os, "pwrite", writing)
    return widened


def write_shares(folder, step, team):
    return write_checkpoint(team, folder, step, {}, {"x": ROWS[team.share(len(ROWS))]})


@pytest.mark.parametrize("heed_sync", [True, False])
def test_nodes_that_share_a_page_lose_no_row(heed_sync, tmp_path, monkeypatch):
    widened = nfs_clients(monkeypatch, heed_sync)
    path, *_ = on_threads(3, partial(write_shares, tmp_path, 1))
    assert np.array_equal(read_checkpoint(ALONE, path).columns["x"], ROWS)
    # Three shares and the seal, and then the shares that were overwritten.
    assert len(widened) > 4 if not heed_sync else not widened


@pytest.mark.parametrize("size", [ROWS.nbytes, 4], ids=["rows", "seal"])
def test_checkpoint_that_does_not_read_back_displaces_none(size, tmp_path, monkeypatch):
    kept, real = [write_shares(tmp_path, step, ALONE) for step in (1, 2)], os.pwrite

    def forgetful(descriptor, content, offset):
        return size if len(content) == size else real(descriptor, content, offset)

    monkeypatch.setattr(os, "pwrite", forgetful)
    with pytest.raises(StorageError, match="does not read back"):
        write_shares(tmp_path, 3, ALONE)
    assert list_checkpoints(tmp_path) == sorted(tmp_path.glob("*/*")) == kept


@pytest.mark.parametrize("name", ["position", "image", "field", "species"])
def test_frame_that_is_damaged_later_is_an_error(name, tmp_path):
    simulation(tmp_path, particles=7, u_op={"A": 1, "B": 2}, steps=2, frames_every=1).run()
    with h5py.File(tmp_path / "frames/from_00000000.h5", "r+") as file:
        file[name][1, 6] += 1
    run = open_run(tmp_path)
    assert len(run.read(name, 2, range(7))) == 7
    with pytest.raises(StorageError, match=f"{name} of frame 1 fails its checksum"):
        run.read(name, 1, range(7))


def test_rank_that_sees_another_folder_under_the_name_refuses(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "SECONDS_TO_SEE_THE_FOLDER", 0.05)
    monkeypatch.setattr(locking, "DESCRIPTORS", tmp_path / "absent")
    (tmp_path / "node1").mkdir()

    def enter(team):
        with (
            pytest.raises(locking.InputError, match="Rank 1 does not see"),
            locking.locking(team, tmp_path / f"node{team.rank}"),
        ):
            pass

    on_threads(2, enter)
    assert not list(tmp_path.glob("*/*"))


LFS = """#!/bin/sh
if [ "$1" = getstripe ]; then echo "stripe_count:  {count} stripe_size:   1048576"; exit; fi
[ ! -e "$4" ] && : >"$4" && echo "$@" >>{log}
"""


@pytest.mark.parametrize(("count", "asked"), [(1, ["setstripe", "-c", "3"]), (8, [])])
def test_large_file_on_lustre_is_striped_unless_its_folder_is(count, asked, tmp_path, monkeypatch):
    (mount := tmp_path / "my scratch").mkdir()
    (mounts := tmp_path / "mounts").write_text(
        f"/dev/a / ext4 rw 0 0\nmds:/fs {tmp_path}/my\\040scratch lustre rw 0 0\n"
    )
    (log := tmp_path / "log").touch()
    (tmp_path / "lfs").write_text(LFS.format(count=count, log=log))
    (tmp_path / "lfs").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(lustre, "MOUNTS", mounts)
    monkeypatch.setattr(lustre, "BYTES_PER_STRIPE", 2000)
    path, *_ = on_threads(3, partial(write_shares, mount, 1))
    assert np.array_equal(read_checkpoint(ALONE, path).columns["x"], ROWS)
    assert log.read_text().split()[:3] == asked
    assert [found.status for found in doctor._striping(mount)] == ["ok"]
    (tmp_path / "lfs").unlink()
    assert "lfs setstripe" in doctor._striping(mount)[0].cure
    assert doctor._striping(tmp_path) == []
