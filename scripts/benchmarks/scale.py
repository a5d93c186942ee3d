"""Whole runs of the command line, start-up included."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import spanwise
from benchmarks.measure import isolated, median_seconds, peak_mb, show
from benchmarks.setting import Setting
from spanwise.cli import main


def scale(setting: Setting) -> None:
    model = setting.model("pcfg")
    text = setting.folder / "input.txt"
    train = [tree.leaves() for tree in spanwise.read_trees(setting.train)]
    longest, rows = [max(train, key=len)], []
    for name, sentences, options in (
        ("Dev sentences, 4 copies", setting.sentences * 4, []),
        ("Dev sentences, 40 copies", setting.sentences * 40, []),
        ("The whole training set", train, []),
        (f"Its longest, {len(longest[0])} words", longest, []),
        ("The same, `--exact`", longest, ["--exact"]),
    ):
        text.write_text("".join(" ".join(tokens) + "\n" for tokens in sentences), "utf-8")
        arguments = ["parse", str(text), "--model", str(model), "--input", "tokens", *options]
        rows.append([name, len(sentences), *isolated(_run, arguments, setting.folder / "out")])
    command = [sys.executable, "-m", "spanwise", "parse", "--input", "tokens"]
    command += ["--model", "english-pcfg"]
    line = b"I shot an elephant in my pajamas .\n"
    seconds, _ = median_seconds(
        lambda: subprocess.run(command, input=line, capture_output=True, check=True)
    )
    rows.append(["One sentence, from a new process", 1, "", seconds, ""])
    show(
        "`spanwise parse`, one job on all cores",
        ["Input", "Sentences", "Parsed", "Seconds", "Peak MB"],
        rows,
    )


def _run(arguments: list[str], out: Path) -> tuple[int, float, float]:
    began = time.perf_counter()
    with (
        out.open("w", encoding="utf-8") as file,
        contextlib.redirect_stdout(file),
        contextlib.suppress(SystemExit),
    ):
        main([*arguments, "--format", "json", "--device", "cpu", "--jobs", "1"])
    seconds = time.perf_counter() - began
    peak = peak_mb()
    with out.open(encoding="utf-8") as file:
        return sum(json.loads(line)["status"] == "ok" for line in file), seconds, peak
