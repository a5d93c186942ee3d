#!/usr/bin/env python3
"""The same as `spanwise label`."""

import sys

from spanwise.cli import main

if __name__ == "__main__":
    main(["label", *sys.argv[1:]])
