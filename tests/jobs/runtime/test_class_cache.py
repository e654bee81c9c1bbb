import os
from pathlib import Path

from shelfwise_jobs.runtime.engine.class_cache import class_cache_option


def asked(folder, java="25"):
    flag, _, path = class_cache_option(folder, java, [Path(__file__)]).strip('"').partition("=")
    return flag, Path(path)


def test_one_run_records_and_later_ones_use_only_a_whole_cache(tmp_path):
    flag, built = asked(tmp_path)
    assert flag == "-XX:AOTCacheOutput" and asked(tmp_path)[0] == ""
    (recording := Path(f"{built}.config")).touch()
    built.write_text("classes")
    assert asked(tmp_path)[0] == ""
    recording.unlink()
    flag, cache = asked(tmp_path)
    assert flag == "-XX:AOTCache" and cache.read_text() == "classes" and list(tmp_path.iterdir()) == [cache]


def test_a_recording_that_was_cut_off_is_made_again_the_next_day(tmp_path):
    _, built = asked(tmp_path)
    built.touch()
    Path(f"{built}.config").touch()
    os.utime(built.with_suffix(".begun"), (0, 0))
    assert asked(tmp_path) == ("-XX:AOTCacheOutput", built) and not built.exists()


def test_each_java_has_its_own_cache_and_the_oldest_go(tmp_path):
    caches = []
    for release in (25, 26, 27):
        (built := asked(tmp_path, str(release))[1]).touch()
        os.utime(built, (release, release))
        caches.append(asked(tmp_path, str(release))[1])
    assert sorted(tmp_path.iterdir()) == sorted(caches[1:])


def test_a_folder_that_cannot_be_written_means_no_cache(tmp_path):
    assert asked(tmp_path / "absent")[0] == ""
