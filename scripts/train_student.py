#!/usr/bin/env python3
"""The same as `spanwise train`, where --soft FOLDER sets `data.soft_targets`."""

import argparse
import json

from spanwise.cli import main

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--soft", metavar="FOLDER", required=True, help="From spanwise label.")
    given, others = parser.parse_known_args()
    folder = json.dumps(given.soft, ensure_ascii=False)  # As a quoted string of TOML.
    main(["train", *others, "--set", f"data.soft_targets={folder}"])
