#!/usr/bin/env bash
# Rebuild the shipped English model. A teacher labels plain text, and the fast network learns from
# those labels. Run this in a checkout, and again to resume. Its files go to build/.
#
#   scripts/distill_english.sh TEXT_FOLDER [--exclude FILE]
#
# models/README.md says what the folder holds.
set -euo pipefail

text=$1
shift
treebanks=data/treebanks
mkdir -p build

if [ ! -f build/base.model ]; then
    spanwise train configs/english.toml --out build/base.model
fi
if [ ! -f build/teacher.model ]; then
    spanwise train configs/english-small-teacher.toml --out build/teacher.model
fi

# Usage: label ROUND TEXT... [OPTION...]
label() {
    spanwise label --model build/teacher.model --int8 \
        --out "build/labelled-$1" --soft "build/soft-$1" "${@:2}"
}

# Usage: learn ROUND START_MODEL. The network learns from that round's model-labelled trees, and
# then from gold trees alone, at a low rate.
learn() {
    if [ ! -f "build/student-$1.model" ]; then
        python scripts/train_student.py "configs/english-student-$1.toml" --soft "build/soft-$1" \
            --set model.init="$2" --out "build/student-$1.model"
    fi
    if [ ! -f "build/english-$1.model" ]; then
        spanwise train --from "build/student-$1.model" --out "build/english-$1.model" \
            --train $treebanks/masc-full/train --train $treebanks/craft/train \
            --dev $treebanks/masc-full/dev --set data.drop_full_stops=0.1 \
            --set encoder.dropout=0.25 --set training.epochs=2 --set training.batch_words=2000 \
            --set training.learning_rate=0.0006
    fi
}

label 1 "$text"/{fiction,tatoeba,commonvoice,whitehouse-remarks,requests-clinc}.* \
    --words 1600000 "$@"
label 1 "$text"/{oanc-*,wikinews*,state-of-the-union.*} --words 1400000 "$@"
learn 1 build/base.model

# The second round takes the rest of the text. The first round used up nearly all of the short
# sentences, so some of those are labelled again, with other random changes.
label 2 "$text"/{fiction,whitehouse-remarks}.* --skip 700000 "$@"
label 2 "$text"/{oanc-*,wikinews*,state-of-the-union.*} --skip 1400000 "$@"
label 2 "$text"/{tatoeba,commonvoice}.* --seed 1 --words 400000 "$@"
label 2 "$text"/requests-clinc.* --seed 1 "$@"
learn 2 build/english-1.model
