import pytest

from stream_tme_connectors.memory import cgroup_limits

GIB = 2**30


@pytest.mark.parametrize(
    ("groups", "files", "least"),
    [
        ("0::/", {"memory.max": 2 * GIB}, 2 * GIB),
        ("0::/", {"memory.max": "max"}, None),
        ("0::/pod/worker", {"pod/worker/memory.max": "max", "pod/memory.max": GIB}, GIB),
        ("5:cpu:/a\n4:memory:/docker/1\n0::/", {"memory/memory.limit_in_bytes": GIB}, GIB),
        ("4:memory:/a:b", {"memory/a:b/memory.limit_in_bytes": 3 * GIB}, 3 * GIB),
    ],
)
def test_a_containers_limit_is_found(tmp_path, groups, files, least):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert min(cgroup_limits(tmp_path), default=None) == least


def test_a_system_without_control_groups_has_no_such_limit(tmp_path):
    assert not list(cgroup_limits(tmp_path))
