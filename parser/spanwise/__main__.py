"""Lets `python -m spanwise` run the command."""

from spanwise.cli import main

main()
