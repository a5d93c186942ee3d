#!/usr/bin/env python3
"""The same as `spanwise evaluate`."""

import sys

from spanwise.cli import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
