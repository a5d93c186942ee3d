#!/usr/bin/env bash
# Rebuild the shipped english-recursive model, as build/english-recursive.model. Run this in a
# checkout, and again to resume.
#
#   scripts/build_english_recursive.sh TEXT_FOLDER [--exclude FILE]
#
# models/README.md says what the folder holds.
set -euo pipefail

text=$1
shift

spanwise label "$text"/*.txt* --model english --words 5000000 --out build/labelled-by-english "$@"
if [ ! -f build/english-recursive-0.model ]; then
    python scripts/borrow_encoder.py configs/english-recursive.toml \
        --out build/english-recursive-0.model
fi
if [ ! -f build/english-recursive.model ]; then
    spanwise train configs/english-recursive.toml --from build/english-recursive-0.model \
        --out build/english-recursive.model --threads 1
fi
