"""Lets `python -m spanwise` run the command."""

from spanwise.cli import main

if __name__ == "__main__":  # The server's helper processes import this module again.
    main()
