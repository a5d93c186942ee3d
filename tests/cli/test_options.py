"""Every option reaches a typed parameter, so that none is accepted and then ignored."""

import inspect

import click
import pytest

from helpers import SAMPLE
from spanwise.chart.backends import Hardware
from spanwise.cli import options
from spanwise.cli.commands import spanwise


def commands(group):
    for command in group.commands.values():
        yield from commands(command) if isinstance(command, click.Group) else [command]


def unread_options(command):
    callback = command.callback
    is_grouped = hasattr(callback, "__wrapped__")
    builders = inspect.getclosurevars(callback).nonlocals["builders"] if is_grouped else {}
    readers = [inspect.signature(reader).parameters for reader in (callback, *builders.values())]
    for parameter in (parameter for reader in readers for parameter in reader.values()):
        assert parameter.annotation is not parameter.empty
        assert parameter.kind is not parameter.VAR_KEYWORD
    return {option.name for option in command.params}.difference(*readers)


@pytest.mark.parametrize("command", list(commands(spanwise)), ids=lambda command: command.name)
def test_each_option_is_read(command):
    assert not unread_options(command)


def test_an_unread_option_is_noticed():
    @click.command()
    @options.encoding
    @options.hardware
    @options.grouped(hardware=Hardware)
    def forgetful(hardware: Hardware) -> None:
        pass

    assert unread_options(forgetful) == {"encoding"}


@pytest.mark.parametrize(("flags", "count"), [([], "0\n"), (["--penn-style"], "1\n")])
def test_search_rebrackets_in_penns_style(flags, count, cli):
    tree = "(NP (NN a) (-LRB- -LRB-) (NP (NN b)) (-RRB- -RRB-))"
    assert cli("search", "PRN", "--count", *flags, stdin=tree).out == count


def test_an_option_that_is_given_twice_gets_a_warning(cli, sample_model):
    run = cli("parse", "--model", "missing.model", "--model", sample_model, stdin="She left.")
    assert (
        run.code == 0
        and f"--model is given 2 times, and only the last counts: {sample_model}" in run.err
    )
    gold = SAMPLE / "dev.mrg"
    assert (
        "--against is given 2" in cli("evaluate", gold, gold, "--against=x", "--against", gold).err
    )
    assert (
        "--encoding is given 2" in cli("grammar", "check", "x", "--encoding=a", "--encoding=b").err
    )
    assert "is given" not in cli("train", "none", "--set=a=1", "--set=b=2").err
