"""Runs a study with more and more room, from none, and checks the home after each failure.

    fill_disk.py "disk|file size" FOLDER

Prints the stages that failed. It is a script because it needs a process of its own.
"""

import errno
import json
import os
import resource
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import tasks.report.stage
from tasks.report.versions import list_versions
from tasks.storage.warehouse import open_home
from tests.harness.studies import assert_same_numbers, patients, run_direct, sslr, write_study

KILOBYTES = (0, 4, 16, 32, 64, 128, 300, 600, 1500, 4000)


@contextmanager
def disk_with_room(disk, room):
    # Never anything but the small disk that the test mounted.
    assert os.path.ismount(disk) and shutil.disk_usage(disk).total <= 32 * 2**20
    with (disk / "filler").open("wb", buffering=0) as filler:
        try:
            while True:
                filler.write(bytes(2**16))
        except OSError as error:
            assert error.errno == errno.ENOSPC
        filler.truncate(max(filler.tell() - room, 0))
    yield
    (disk / "filler").unlink()


@contextmanager
def files_no_larger_than(_, room):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_FSIZE, before)


def run_cramped(study, home, cramped, only_report):
    if not only_report:
        with cramped:
            return run_direct(study, home)
    store = tasks.report.stage.store_version

    def cramped_store(*arguments):
        tasks.report.stage.store_version = store
        cramped.__enter__()
        return store(*arguments)

    tasks.report.stage.store_version = cramped_store
    finished = run_direct(study, home)
    cramped.__exit__(None, None, None)
    return finished


def main(limit, folder):
    cramp = disk_with_room if limit == "disk" else files_no_larger_than
    disk, home = folder / "disk", folder / "disk" / "home"
    study = write_study(folder)
    with cramp(disk, 0):
        refused = run_direct(study, home)
    assert "disk is full" in refused.stderr, refused.stderr
    assert run_direct(study, home).report["version"] == 1
    failed_at = []
    for seed, only_report in ((1, False), (2, True)):
        study = write_study(folder, table=patients(seed=seed))
        before = list_versions(open_home(home))
        for kilobytes in KILOBYTES:
            finished = run_cramped(study, home, cramp(disk, kilobytes * 1024), only_report)
            if finished.status == 0:
                break
            progress, _, message = finished.stderr.partition("error: ")
            assert "disk is full" in message, finished.stderr
            failed_at += progress.split()[-1:]
            assert list_versions(open_home(home)) == before
            assert len(list(home.glob("reports/tiny/*"))) == len(before)
        report = run_direct(study, home).report
        assert report["version"] == len(before) + 1
        assert_same_numbers(report, run_direct(study, folder / "roomy").report)
    if limit == "disk":
        # With Prefect, whose database is on the same disk.
        with cramp(disk, 100 * 1024):
            refused = sslr("run", write_study(folder, "with-prefect"), "--home", home, "--workers", 1)
        assert refused.status == 1 and "disk is full" in refused.stderr, refused.stderr
    print(json.dumps(failed_at))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
