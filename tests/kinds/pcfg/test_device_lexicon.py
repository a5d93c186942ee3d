import numpy as np
import pytest
import torch

from spanwise.kinds.pcfg.device_lexicon import DeviceLexicon
from spanwise.kinds.pcfg.word_table import WindowWords
from spanwise.text.sentences import CheckedSentence

# Known words, one that is stored escaped, unknown ones, and ones known only in another casing.
WORDS = ["the", "cells", "(", "flurbed", "Zq-9", "猫", "tHE", "CELLS", "a b"]


@pytest.mark.parametrize("cuts_off_tags", [True, False])
@pytest.mark.parametrize("tags", [None, ["VB", None, None, "DT", "NN", None, "DT", None, None]])
def test_the_device_gives_the_hosts_scores(english, device, cuts_off_tags, tags):
    search = english._model.search
    rows = search.lexicon.stored_rows(WORDS)
    assert (rows < len(search.counts.words))[:3].all() and (rows < 0).sum() == 2
    window = WindowWords(
        search.labeling, [CheckedSentence(0, WORDS, tags), CheckedSentence(1, WORDS)]
    )
    lexicon = DeviceLexicon(search.lexicon, search.labeling, torch.device(device))
    found = lexicon.score_words(window, cuts_off_tags).cpu().numpy()
    assert np.array_equal(found, search.score_words(window, cuts_off_tags).tags)
