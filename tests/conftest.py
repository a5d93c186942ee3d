import io
import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

import spanwise
from helpers import REPO
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.cli import main

# The backends of each kind of GPU. A test is collected only for the devices that are present.
GPU_BACKENDS = {"cuda": ["torch", "triton"], "mps": ["torch"]}
GPUS = [device for device in GPU_BACKENDS if getattr(torch, device).is_available()]

# Triton reads this switch when its kernels are defined. So these tests need a process of their
# own, which test_gpu_paths.py starts.
collect_ignore = ["pretend_gpu"]
if os.environ.get("TRITON_INTERPRET") != "1":
    collect_ignore.append("chart/test_triton_interpreted.py")
if "cuda" not in GPUS:
    collect_ignore += ["chart/test_failing_card.py", "neural/test_transformers_on_cuda.py"]


def asks_for_gpu_tests(config):
    return re.search(r"(?<!not )\bgpu\b", config.getoption("markexpr"))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """Let `pytest -m gpu` run in a plain install, where the tests of the extras cannot import."""
    report = yield
    missing = re.search(r"No module named '(?!spanwise)[\w.]+'", str(report.longrepr))
    if report.failed and missing and asks_for_gpu_tests(collector.config):
        report.outcome, report.longrepr = "skipped", (str(collector.path), 1, missing[0])
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


def pytest_terminal_summary(terminalreporter, config):
    if not GPUS and asks_for_gpu_tests(config):
        terminalreporter.write_line("No GPU test ran, because torch finds no CUDA or MPS device.")


@pytest.fixture(autouse=True)
def allowance_on_the_pretend_gpu(monkeypatch):
    if "pretend_card" in sys.modules and find_spec("triton"):
        from pretend_card.allowance import limit_interpreter

        limit_interpreter(monkeypatch)


@pytest.fixture(scope="session")
def shared():
    if "SPANWISE_SHARED" not in os.environ:
        pytest.skip("set SPANWISE_SHARED to run the tests on real treebanks")
    return Path(os.environ["SPANWISE_SHARED"])


@pytest.fixture(scope="session")
def sample_model(tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "sample.model"
    spanwise.train(REPO / "configs/sample.toml").save(path)
    return path


@pytest.fixture(scope="session")
def english():
    return spanwise.load("english-pcfg")


@pytest.fixture
def write(tmp_path):
    def write(content, name="file.mrg"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def train_on(write):
    """Train the plain treebank grammar, or a variant, on a string of trees."""

    def train_on(trees, overrides=None, **hardware):
        data = {"data.train": write(trees, "train.mrg")}
        return spanwise.train(
            REPO / "configs/pcfg-plain.toml", data | (overrides or {}), **hardware
        )

    return train_on


@pytest.fixture
def cli(capsys, monkeypatch):
    def cli(*arguments, stdin=""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        err = re.sub("spanwise: compiling the parser for.*\n", "", err)  # Any test may be first.
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return cli


@pytest.fixture(params=["cpu", *(pytest.param(gpu, marks=pytest.mark.gpu) for gpu in GPUS)])
def device(request):
    return request.param


@pytest.fixture(
    params=[
        "cpu-cpu",
        "cpu-torch",
        *(
            pytest.param(f"{gpu}-{backend}", marks=pytest.mark.gpu)
            for gpu in GPUS
            for backend in GPU_BACKENDS[gpu]
        ),
    ]
)
def hardware(request):
    device, backend = request.param.split("-")
    return {"device": device, "backend": backend}


@pytest.fixture
def backend(hardware):
    return choose_backend(Hardware(**hardware), 1 << 28)


def pytest_generate_tests(metafunc):
    if "gpu" in metafunc.fixturenames:
        metafunc.parametrize("gpu", [pytest.param(gpu, marks=pytest.mark.gpu) for gpu in GPUS])
