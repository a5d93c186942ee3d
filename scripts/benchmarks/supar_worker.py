"""Prints the rate of SuPar's CRF constituency model. It runs where SuPar is installed.

Only the network and the decoder are timed, and not word look-up or tree building. The model has
no character LSTM and does no minimum-risk decoding, which would both slow it.
"""

import json
import sys
import time

import torch
from supar.models import CRFConstituencyModel

_BATCH_WORDS = 1000
_VOCABULARY = 10_000


def main() -> None:
    request = json.load(sys.stdin)
    encoder = request["encoder"]
    torch.set_num_threads(1)
    model = CRFConstituencyModel(
        n_words=_VOCABULARY,
        n_labels=request["labels"],
        feat=["tag"],  # SuPar needs one feature beside the word, and this is the cheapest.
        n_tags=1,
        n_feat_embed=1,
        n_embed=encoder["embedding_size"],
        n_pretrained=encoder["embedding_size"],
        n_lstm_hidden=encoder["hidden_size"],
        n_lstm_layers=encoder["layers"],
        n_span_mlp=request["size"],
    ).eval()
    lengths = [len(tokens) for tokens in request["sentences"]]
    seconds = 0.0
    for length in sorted(set(lengths)):  # Batches of equal length have no padding.
        words = torch.randint(2, _VOCABULARY, (lengths.count(length), length + 2))
        for batch in torch.split(words, max(_BATCH_WORDS // length, 1)):
            is_span = torch.ones(len(batch), length + 1, length + 1, dtype=torch.bool).triu_(1)
            began = time.perf_counter()
            with torch.no_grad():
                model.decode(*model(batch, [torch.zeros_like(batch)]), is_span)
            seconds += time.perf_counter() - began
    print(len(lengths) / seconds)


if __name__ == "__main__":
    main()
