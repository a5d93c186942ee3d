"""Transformers that the tests build, so that they need no download."""

import torch
import transformers
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, processors, trainers

from helpers import sample_sentences

TEXT = [" ".join(words) for words in sample_sentences("train")] + [
    'I don\'t (ever) say "well-known".'
]


def byte_level_tokenizer():
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    tokenizer.decoder = decoders.ByteLevel()
    alphabet = pre_tokenizers.ByteLevel.alphabet()
    specials = ["<s>", "<pad>", "</s>", "<unk>"]
    trainer = trainers.BpeTrainer(special_tokens=specials, initial_alphabet=alphabet)
    tokenizer.train_from_iterator(TEXT, trainer)
    tokenizer.post_processor = processors.RobertaProcessing(("</s>", 2), ("<s>", 0))
    return tokenizer


def unigram_tokenizer():
    """Like XLM-R's and T5's, it has its special tokens among its ordinary pieces."""
    pieces = [(token, 0.0) for token in ("<s>", "<pad>", "</s>", "<unk>")]
    pieces += [(chr(code), -5.0) for code in range(33, 127)] + [("▁", -5.0), ("▁the", -1.0)]
    tokenizer = Tokenizer(models.Unigram(pieces, unk_id=3))
    steps = [pre_tokenizers.WhitespaceSplit(), pre_tokenizers.Metaspace()]
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence(steps)
    tokenizer.add_special_tokens([token for token, _ in pieces[:4]])
    tokenizer.post_processor = processors.TemplateProcessing("$A </s>", None, [("</s>", 2)])
    return tokenizer


def save(folder, tokenizer, model):
    wrapped = transformers.PreTrainedTokenizerFast(tokenizer_object=tokenizer, unk_token="<unk>")
    wrapped.save_pretrained(folder)
    model.save_pretrained(folder)
    return folder


def roberta(folder, size=16, seed=0):
    """It is saved with a language model's head and no pooler, as RoBERTa is."""
    tokenizer = byte_level_tokenizer()
    config = transformers.RobertaConfig(
        vocab_size=tokenizer.get_vocab_size(),
        hidden_size=size,
        intermediate_size=2 * size,
        num_hidden_layers=2,
        num_attention_heads=2,
        max_position_embeddings=130,
    )
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        return save(folder, tokenizer, transformers.RobertaForMaskedLM(config))


def t5(folder):
    tokenizer = unigram_tokenizer()
    config = transformers.T5Config(
        vocab_size=tokenizer.get_vocab_size(), d_model=8, d_kv=4, d_ff=8, num_layers=2, num_heads=2
    )
    return save(folder, tokenizer, transformers.T5Model(config))
