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
    spanwise train configs/english-teacher.toml --out build/teacher.model
fi

label() {
    python scripts/label_text.py --model build/teacher.model --int8 \
        --out build/labelled --soft build/soft "$@"
}
label "$text"/{fiction,tatoeba,commonvoice,whitehouse-remarks,requests-clinc}.* --words 1600000 "$@"
label "$text"/{oanc-*,wikinews*,state-of-the-union.*} --words 1400000 "$@"

if [ ! -f build/student.model ]; then
    python scripts/train_student.py configs/english-student.toml --soft build/soft \
        --set model.init=build/base.model --out build/student.model
fi
# The last step is on gold trees alone, at a low rate.
spanwise train --from build/student.model --out build/english.model \
    --train $treebanks/masc-full/train --train $treebanks/craft/train \
    --dev $treebanks/masc-full/dev --set data.drop_full_stops=0.1 \
    --set encoder.dropout=0.25 --set training.epochs=1 --set training.batch_words=2000 \
    --set training.learning_rate=0.0006
