import shutil

import numpy as np
import pytest
import torch
import transformers
from tokenizers import Tokenizer, models, normalizers, pre_tokenizers, processors, trainers

import spanwise
from helpers import network_weights, sample_sentences, tiny, tree, with_network
from spanwise import SpanwiseError
from spanwise.languages.english.language import ENGLISH
from spanwise.neural.encoder import WordEncoder
from spanwise.neural.transformer import TransformerEncoder
from spanwise.neural.word_vectors import read_vectors
from spanwise.parsing.config import EncoderOptions
from spanwise.treebanks.clean import without_full_stop

GLOVE = "the 0.5 -1\ndog 2e-1 3 \n\nat home 1 1\nokapi 4 4\n"
LETTERS = "abcdefghijklmnopqrstuvwxyz"
PIECES = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "the", "(", *LETTERS, *(f"##{c}" for c in LETTERS)]


@pytest.mark.parametrize("header", ["", "4 2\n"])
def test_glove_and_word2vec_files(header, write):
    words, vectors = read_vectors(write(header + GLOVE, "v.txt"), 3, ())
    assert words == ["at home", "dog", "the"]
    assert np.allclose(vectors, [[1, 1], [0.2, 3], [0.5, -1]])
    assert read_vectors(write(header + GLOVE, "v.txt"), 1, {"okapi"})[0] == ["okapi", "the"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a 1.0 2.0\nb 1.0\n", "v.txt:2: expected a word and 2 number"),
        ("a 1.0 2.0\nb 1.0 2.0 3.0\n", "v.txt:2: expected a word and 2 number"),
        ("a 1 2\nb 1 2 3\n", "v.txt:2: expected a word and 2 number"),
        ("a 1.0 2.0\nb 1,5 2.0\n", "v.txt:2: could not convert string to float: '1,5'"),
        ("a 1.0 nan\n", "v.txt:1: the vector holds NaN"),
        ("3 1\na 1.0\n", "v.txt:1: the header promises 3 words, but 1 follow"),
        ("\n", "v.txt: holds no word vectors"),
        (b"1 2\na \x00\x00\x80?\x00\x00\x80?", "v.txt:2:3: byte 0x00"),
    ],
)
def test_a_bad_vector_file_names_its_line(content, message, write):
    with pytest.raises(SpanwiseError, match=message):
        read_vectors(write(content, "v.txt"), 10, ())


def test_loaded_vectors_serve_words_that_training_never_saw(write, tmp_path):
    file = write("okapi 1 0\nquagga 1 0\ntapir 0 1\n", "v.txt")
    settings = {"encoder.vectors": file, "encoder.layers": 0, "encoder.spelling": False}
    tiny("recursive-greedy", settings).save(tmp_path / "v.model")
    file.unlink()
    encoder = with_network(spanwise.load(tmp_path / "v.model"))._model.encoder
    okapi, quagga, tapir, unknown = encoder([["okapi", "Quagga", "tapir", "zzz"]])[0, 1:-1]
    assert torch.equal(okapi, quagga)
    assert not torch.allclose(okapi, tapir) and not torch.allclose(tapir, unknown)


def test_each_half_of_a_state_reads_one_way_whatever_the_padding():
    options = EncoderOptions(layers=1, hidden_size=4, min_count=1)
    encoder = WordEncoder.fresh(options, [["a", "b", "c", "d"]], None).eval()
    first, second, _ = encoder([["a", "b", "c"], ["d", "b", "c"], ["a"] * 9])
    assert torch.allclose(first[:5], encoder([["a", "b", "c"]])[0], atol=1e-5)
    assert torch.allclose(first[2, 4:], second[2, 4:], atol=1e-5)
    assert not torch.allclose(first[2, :4], second[2, :4], atol=1e-3)


def test_dropping_a_full_stop():
    assert without_full_stop(tree("(TOP (S (V Go) (. .)))")) == tree("(TOP (S (V Go)))")
    for text in ("(TOP (S (V Go) (. ?)))", "(TOP (S (V Go) (X (. .))))", "(TOP (. .))"):
        assert without_full_stop(tree(text)) == tree(text)


@pytest.fixture(scope="module")
def bert(tmp_path_factory):
    """A tiny transformer that takes 10 subwords at a time, and spells words letter by letter."""
    folder, ids = tmp_path_factory.mktemp("bert"), {piece: n for n, piece in enumerate(PIECES)}
    tokenizer = Tokenizer(models.WordPiece(ids, unk_token="[UNK]"))
    tokenizer.normalizer = normalizers.BertNormalizer()
    tokenizer.pre_tokenizer = pre_tokenizers.BertPreTokenizer()
    tokenizer.post_processor = processors.BertProcessing(("[SEP]", 3), ("[CLS]", 2))
    transformers.PreTrainedTokenizerFast(
        tokenizer_object=tokenizer, unk_token="[UNK]", sep_token="[SEP]", cls_token="[CLS]"
    ).save_pretrained(folder)
    sizes = {"hidden_size": 8, "intermediate_size": 8, "max_position_embeddings": 14}
    config = transformers.BertConfig(
        vocab_size=len(ids), num_hidden_layers=2, num_attention_heads=2, **sizes
    )
    transformers.BertModel(config).save_pretrained(folder)
    return folder


@pytest.fixture
def transformer(bert):
    return TransformerEncoder.fresh(EncoderOptions(transformer=str(bert)), [], None).eval()


def state_of(encoder, pieces, last, first):
    """What the encoder should give a word, from one window run alone."""
    ids = torch.tensor([[PIECES.index(piece) for piece in ["[CLS]", *pieces, "[SEP]"]]])
    hidden = encoder.model(input_ids=ids).last_hidden_state[0, 1:]
    hidden = torch.nn.functional.layer_norm(hidden, hidden.shape[1:])
    return torch.cat([encoder.halves[0](hidden[last]), encoder.halves[1](hidden[first])])


def test_subwords_are_aligned_to_words(transformer):
    states = transformer([["The", "cat", "\u200b", "-LRB-"], ["a"] * 9])[0]
    pieces = ["the", "c", "##a", "##t", "[UNK]", "("]
    for word, (last, first) in enumerate([(0, 0), (3, 1), (4, 4), (5, 5)], 1):
        assert torch.allclose(states[word], state_of(transformer, pieces, last, first), atol=1e-5)
    assert PIECES.index("[SEP]") not in transformer._subwords.of_sentence(["[SEP]"], ENGLISH)[0]


def test_long_input_is_read_in_overlapping_windows(transformer):
    words = list(LETTERS[:23])
    states = transformer([words, ["x" * 50]])[0]
    for word, start in [(0, 0), (6, 0), (8, 5), (14, 10), (17, 13), (22, 13)]:
        expected = state_of(transformer, words[start : start + 10], word - start, word - start)
        assert torch.allclose(states[word + 1], expected, atol=1e-5)


def test_a_transformer_is_tuned_and_saved_whole(bert, transformer, tmp_path):
    folder = shutil.copytree(bert, tmp_path / "copy")
    parser = tiny("span", {"encoder.transformer": folder, "encoder.transformer_rate": 0.01})
    before = transformer.model.embeddings.word_embeddings.weight
    after = network_weights(parser)["encoder.model.embeddings.word_embeddings.weight"]
    assert 0.005 < (after - before).abs().max() < 0.05
    parser.save(tmp_path / "t.model")
    shutil.rmtree(folder)
    sentences = sample_sentences()
    assert spanwise.load(tmp_path / "t.model").parse(sentences) == parser.parse(sentences)


def test_a_folder_that_holds_no_transformer(tmp_path):
    with pytest.raises(SpanwiseError, match="cannot load this transformer"):
        tiny("span", {"encoder.transformer": tmp_path})


def test_frozen_layers_keep_their_weights(bert, transformer):
    settings = {"encoder.transformer": bert, "encoder.frozen_layers": 1}
    before = transformer.model.state_dict()
    after = tiny("span", settings | {"encoder.transformer_rate": 0.01})._model.encoder.model
    moved = {
        name
        for name, weights in after.state_dict().items()
        if not torch.equal(weights.cpu(), before[name].cpu().half().float())
    }
    assert moved and all(name.startswith("encoder.layer.1.") for name in moved)
    with pytest.raises(SpanwiseError, match="frozen_layers: the transformer has only 2"):
        tiny("span", settings | {"encoder.frozen_layers": 3})


@pytest.mark.parametrize("capitals", [False, True])
def test_an_uncased_transformer_can_be_told_of_capitals(capitals, bert, tmp_path):
    settings = {"encoder.transformer": bert, "encoder.capitals": capitals}
    tiny("span", settings).save(tmp_path / "t.model")
    lower, upper = spanwise.load(tmp_path / "t.model")._model.encoder([["bill"], ["Bill"]])
    assert torch.allclose(lower, upper, atol=1e-5) != capitals


def test_a_byte_level_tokenizer_cuts_words_as_in_running_text(bert, tmp_path):
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    tokenizer.train_from_iterator(["a cat and the cat"] * 9, trainers.BpeTrainer())
    transformers.AutoModel.from_pretrained(bert).save_pretrained(tmp_path)
    transformers.PreTrainedTokenizerFast(tokenizer_object=tokenizer).save_pretrained(tmp_path)
    encoder = TransformerEncoder.fresh(EncoderOptions(transformer=str(tmp_path)), [], None)
    assert tokenizer.encode("cat").ids != tokenizer.encode(" cat").ids
    assert encoder._subwords.of_sentence(["cat"], ENGLISH) == [tokenizer.encode("a cat").ids[-1:]]


def test_a_transformer_with_no_position_limit_reads_its_words(bert, tmp_path):
    transformers.AutoTokenizer.from_pretrained(bert).save_pretrained(tmp_path)
    config = transformers.XLNetConfig(
        vocab_size=len(PIECES), d_model=8, n_layer=1, n_head=2, d_inner=8
    )
    transformers.XLNetModel(config).save_pretrained(tmp_path)
    encoder = TransformerEncoder.fresh(EncoderOptions(transformer=str(tmp_path)), [], None).eval()
    states = encoder([["the", "cat"]])[0]
    expected = state_of(encoder, ["the", "c", "##a", "##t"], last=3, first=1)
    assert torch.allclose(states[2], expected, atol=1e-5)


def test_loading_a_transformer_draws_no_progress_bar_in_a_log(bert, capfd):
    capfd.readouterr()
    TransformerEncoder.fresh(EncoderOptions(transformer=str(bert)), [], None)
    assert capfd.readouterr().err == ""
    assert transformers.utils.logging.is_progress_bar_enabled()


def test_a_state_does_not_depend_on_how_the_windows_are_grouped(transformer, monkeypatch):
    sentences = [*sample_sentences(), ["a"]]
    together = transformer(sentences)
    monkeypatch.setattr("spanwise.neural.transformer._CPU_GROUP_SUBWORDS", 25)
    assert torch.allclose(transformer(sentences), together, atol=1e-5)
