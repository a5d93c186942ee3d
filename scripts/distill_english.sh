#!/usr/bin/env bash
# Distill english-large into the shipped english, as build/english.model. Run this in a checkout, and
# again to resume.
#
#   scripts/distill_english.sh TEXT_FOLDER [--exclude FILE]
#
# models/README.md says what the folder holds.
set -euo pipefail

text=$1
shift

spanwise label "$text"/*.txt* --out build/labelled --soft build/soft "$@"
if [ ! -f build/english-student.model ]; then
    spanwise train configs/english-student-1.toml --set data.soft_targets=build/soft \
        --out build/english-student.model
fi
if [ ! -f build/english-student-2.model ]; then
    python scripts/clausal_subjects.py build/labelled/{tatoeba,commonvoice,forum-goemotions} \
        > build/clausal-subjects.mrg
    spanwise train configs/english-student-2.toml --from build/english-student.model \
        --out build/english-student-2.model
fi
python scripts/add_grammar.py build/english-student-2.model configs/english-grammar.toml \
    --weight 0.25 --bonus 0.45 --out build/english.model
