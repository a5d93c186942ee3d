#!/usr/bin/env bash
# Train a teacher, have it label plain text, and train the fast English network on those labels.
# Run it in a checkout, and again to resume. Its files go to build/.
#
#   scripts/distill_english.sh WORDS TEXT... [--exclude FILE]
set -euo pipefail

words=$1
shift
treebanks=data/treebanks
mkdir -p build

if [ ! -f build/teacher.model ]; then
    spanwise train configs/english-teacher.toml --out build/teacher.model
fi
python scripts/label_text.py "$@" --model build/teacher.model --words "$words" \
    --out build/labelled --soft build/soft
if [ ! -f build/student.model ]; then
    python scripts/train_student.py configs/english-student.toml --soft build/soft \
        --out build/student.model
fi
# The last step is on gold trees alone, at a low rate.
spanwise train --from build/student.model --out build/english.model \
    --train $treebanks/masc-full/train --train $treebanks/craft/train \
    --dev $treebanks/masc-full/dev --set 'data.weights=[1.0, 0.7]' --set data.drop_full_stops=0.1 \
    --set encoder.dropout=0.3 --set training.epochs=2 --set training.batch_words=2000 \
    --set training.learning_rate=0.0005
