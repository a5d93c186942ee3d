#!/usr/bin/env python3
"""The same as `spanwise train`."""

import sys

from spanwise.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
