import io
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

import spanwise
from helpers import REPO
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.cli import main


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

    def train_on(trees, overrides=None):
        data = {"data.train": write(trees, "train.mrg")}
        return spanwise.train(REPO / "configs/pcfg-plain.toml", data | (overrides or {}))

    return train_on


@pytest.fixture
def cli(capsys, monkeypatch):
    def cli(*arguments, stdin=""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return cli


@pytest.fixture(
    params=[
        "cpu-cpu",
        "cpu-torch",
        *(
            pytest.param(name, marks=pytest.mark.gpu)
            for name in ("cuda-torch", "cuda-triton", "mps-torch")
        ),
    ]
)
def hardware(request):
    device, backend = request.param.split("-")
    if device != "cpu" and not getattr(torch, device).is_available():
        pytest.skip(f"no {device} device")
    return {"device": device, "backend": backend}


@pytest.fixture
def backend(hardware):
    return choose_backend(Hardware(**hardware), 1 << 28)
