"""How many workers a machine gets, within a container's limits too."""

from types import SimpleNamespace

import pytest

from spanwise import SpanwiseError
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.jobs import placement
from spanwise.jobs.model_source import ModelSource
from spanwise.jobs.placement import Request, place_workers
from spanwise.support import limits
from spanwise.support.shipped import find_model

GB = 1 << 30


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Pretends that a machine of 32 cores has these files."""

    def forget():
        limits.total_memory.cache_clear()
        limits._quota_of_cores.cache_clear()

    def machine(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        forget()

    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(32), raising=False)
    yield machine
    forget()


@pytest.mark.parametrize(
    "files",
    [
        {"": "0::/", "cpu.max": "250000 100000", "memory.max": GB},
        {
            "": "0::/pod/box",
            "pod/cpu.max": "30000 10000",
            "pod/box/cpu.max": "max 100000",
            "pod/memory.max": 2 * GB,
            "pod/box/memory.max": GB,
        },
        {
            "": "4:memory:/docker/1\n2:cpu,cpuacct:/docker/1\n0::/",
            "cpu/cpu.cfs_quota_us": 300000,
            "cpu/cpu.cfs_period_us": 100000,
            "cpu/docker/cpu.cfs_quota_us": -1,
            "cpu/docker/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": GB,
        },
    ],
    ids=["version 2", "nested", "version 1"],
)
def test_a_containers_limits_size_threads_and_batches(files, machine):
    machine({f"sys/fs/cgroup/{k}" if k else "proc/self/cgroup": v for k, v in files.items()})
    backend = choose_backend(Hardware("cpu"), GB)
    assert (backend.workers, backend.memory, limits.free_memory()) == (3, GB // 6, GB)


def placed(device="cpu", threads=None, jobs=None, model="english", shares=100):
    request = Request.of(device, "auto", threads, jobs)
    return place_workers(request, ModelSource((find_model(model),)), shares)


def test_workers_take_the_cores_as_far_as_memory_and_the_input_allow(machine, monkeypatch):
    def threads(**given):
        return [own.threads for own in placed(**given)]

    machine({})
    monkeypatch.setattr(placement, "free_memory", lambda: 100 * GB)
    assert threads() == [1] * 32 and threads(threads=4) == [1] * 4 and threads(shares=8) == [4] * 8
    assert threads(jobs=2) == [16] * 2 and threads(jobs=40, threads=3) == [3] * 40
    monkeypatch.setattr(placement, "free_memory", lambda: 6 * GB)
    assert threads(model="english-large") == [16] * 2 and 4 <= len(threads()) <= 8
    assert len(threads(jobs=20)) == 20


def test_workers_spread_over_the_gpus(machine, monkeypatch):
    def devices(*arguments, **given):
        return [(own.device, own.gpu_share) for own in placed(*arguments, **given)]

    machine({})
    monkeypatch.setattr(placement, "free_memory", lambda: 100 * GB)
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 3)
    card = SimpleNamespace(total_memory=8 * GB)
    monkeypatch.setattr("torch.cuda.get_device_properties", lambda _: card)
    assert devices("cuda:2,0", jobs=3) == [("cuda:2", 0.5), ("cuda:0", 1), ("cuda:2", 0.5)]
    assert devices("cuda:all") == [(f"cuda:{number}", 0.5) for number in range(3)] * 2
    assert devices("cuda:all", threads=1) == [(f"cuda:{number}", 1) for number in range(3)]
    assert devices("auto") == [("auto", 0.5)] * 2
    assert len(devices("auto", model="english-pcfg")) == 32
    with pytest.raises(SpanwiseError, match="'cuda:3' is not available"):
        devices("cuda:0,3")
    with pytest.raises(SpanwiseError, match="needs --jobs 2 or more"):
        devices("cuda:0,1", jobs=1)
