#!/usr/bin/env bash
# Rebuild the shipped english-large model, as build/english-large.model. Run this in a checkout,
# and again to resume. Each stage takes one core, and two stages run at a time.
#
#   scripts/build_english_large.sh TEXT_FOLDER [--exclude FILE]
#
# models/README.md says what the folder holds.
set -euo pipefail

text=$1
shift
mkdir -p build

# Usage: train NAME CONFIG [OPTION...]
train() {
    if [ ! -f "build/$1.model" ]; then
        spanwise train "configs/$2.toml" --out "build/$1.model" --threads 1 "${@:3}"
    fi
}

# Usage: learn_from_teachers HALF SEED TEXT... [OPTION...]
learn_from_teachers() {
    local same=("${@:3}" --words 400000 --seed "$2" --threads 1)
    spanwise label "${same[@]}" --model build/english-teacher.model \
        --out "build/teacher-trees-$1" --soft "build/teacher-soft-$1"
    spanwise label "${same[@]}" --model build/english-large-2.model \
        --out "build/large-trees-$1" --soft "build/large-soft-$1"
    train "english-large-3$1" english-large-3 --from build/english-large-2.model --set seed="$2" \
        --train "build/large-trees-$1" --train data/treebanks/masc-full/train \
        --train data/treebanks/craft/train --set "data.weights=[1.0, 0.3, 0.25]" \
        --set "data.soft_targets=['build/large-soft-$1', 'build/teacher-soft-$1']"
}

train english-teacher english-teacher &
train english-large-1 english-large
train english-large-2 english-large-2 --from build/english-large-1.model
wait $!

learn_from_teachers a 2 "$text"/{fiction,fiction-1950s,law-scotus,law-cuad,reviews-cebab}.* \
    "$text"/{forum-goemotions,chat-openassistant,dialogue-casino,oanc-nonfiction,wikinews}.* \
    "$text"/whitehouse-remarks.* "$@" &
learn_from_teachers b 3 "$text"/{fiction,fiction-pratham,law-scotus,law-github-policies}.* \
    "$text"/{reviews-cebab,forum-polis,chat-openassistant,dialogue-mts,speech-ami}.* \
    "$text"/{oanc-911report,oanc-travel}.* "$@"
wait $!

if [ ! -f build/english-large-4.model ]; then
    python scripts/average_models.py build/english-large-{3a,3b,2}.model --out build/english-large-4.model
fi
python scripts/add_grammar.py build/english-large-4.model configs/english-grammar.toml \
    --weight 0.2 --bonus 0.3 --out build/english-large.model
