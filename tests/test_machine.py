import pytest

from receiver.machine import spare_memory_bytes


@pytest.mark.parametrize(
    ("limit", "expected_mib"), [("max", 2000), (768 << 20, 668), (1 << 40, 2000)]
)
def test_spare_memory_keeps_within_the_services_limit(tmp_path, limit, expected_mib):
    files = {
        "proc/meminfo": f"MemTotal: 4000000 kB\nMemAvailable: {2000 << 10} kB\nHugePages_Total: 0",
        "proc/self/cgroup": "0::/system.slice/rx.service",
        "sys/fs/cgroup/system.slice/rx.service/memory.max": limit,
        "sys/fs/cgroup/system.slice/rx.service/memory.current": 100 << 20,
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert spare_memory_bytes(tmp_path) == expected_mib << 20
