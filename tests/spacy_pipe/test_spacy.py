import pickle
import shutil
import subprocess
import sys

import pytest
import spacy
from spacy.tokens import Doc, DocBin

import spanwise
from spanwise.spacy_pipe.stored import store_trees

TEXTS = ["The sailor painted the boat. The dog barked.", "", " \n", "The  dog\nbarked.\n\nGo"]


@pytest.fixture
def nlp(sample_model):
    pipeline = spacy.blank("en")
    pipeline.add_pipe("spanwise", config={"model": str(sample_model)})
    return pipeline


def trees(doc):
    return [sentence._.parse_string for sentence in doc.sents]


def test_the_attributes_mean_what_benepars_do(nlp):
    doc = Doc(nlp.vocab, ["\n", "Go", " ", "[", "home", "\n"])
    tree = "(TOP (S (VP (VB Go) (NP (-LRB- [) (NP (NN home))))))"
    store_trees(doc, [(doc[:], spanwise.Tree.fromstring(tree))])
    whole = doc[:]
    assert whole._.parse_string == "(S (VP (VB Go) (NP (-LRB- -LSB-) (NP (NN home)))))"
    assert whole._.labels == doc[1:5]._.labels == ("S", "VP") and whole._.parent is None
    assert list(whole._.children) == [doc[1:2], doc[3:5]] and doc[3:5]._.parent == whole
    assert list(whole._.constituents) == [whole, doc[1:2], doc[3:5], doc[3:4], doc[4:5]]
    assert [token._.labels for token in doc] == [(), (), (), (), ("NP",), ()]
    assert doc[4]._.parse_string == "(NP (NN home))" and doc[4]._.parent == doc[3:5]
    assert doc[2]._.parse_string == "" and not list(doc[4:5]._.children)
    with pytest.raises(spanwise.SpanwiseError, match="not a constituent"):
        _ = doc[1:4]._.labels


def test_the_trees_are_the_parsers_and_documents_share_a_batch(nlp, sample_model, monkeypatch):
    model = nlp.get_pipe("spanwise")._model
    batches = []
    decode = model.decode
    monkeypatch.setattr(
        model, "decode", lambda own, query: batches.append(own) or decode(own, query)
    )
    docs = list(nlp.pipe(TEXTS))
    assert [len(batch) for batch in batches] == [4]
    parser = spanwise.load(sample_model)
    for doc, text in zip(docs, TEXTS, strict=True):
        results = parser.parse_text(text)
        assert list(filter(None, trees(doc))) == [str(own.tree.children[0]) for own in results]
        tags = [tag for result in results for tag in result.tree.tags()]
        assert [token.tag_ for token in doc if not token.is_space] == tags


def test_earlier_tags_and_sentences_are_kept(nlp):
    words = ["The", "dog", "barked", ".", "Go"]
    doc = nlp(Doc(nlp.vocab, words, tags=["A"] * 5, sent_starts=[True] + [False] * 4))
    assert len(trees(doc)) == 1 and {token.tag_ for token in doc} == {"A"}
    with doc.retokenize() as retokenizer:
        retokenizer.merge(doc[:2])
    with pytest.raises(spanwise.SpanwiseError, match="tokens have changed"):
        trees(doc)


def test_documents_survive_saving_and_other_processes(nlp):
    docs = list(nlp.pipe(TEXTS))
    expected = list(map(trees, docs))
    assert [trees(Doc(nlp.vocab).from_bytes(doc.to_bytes())) for doc in docs] == expected
    saved = DocBin(docs=docs, store_user_data=True).to_bytes()
    assert list(map(trees, DocBin().from_bytes(saved).get_docs(nlp.vocab))) == expected
    assert list(map(trees, nlp.pipe(TEXTS, n_process=2, batch_size=1))) == expected
    with pytest.raises(spanwise.SpanwiseError, match="store_user_data=True"):
        trees(next(DocBin(docs=docs).get_docs(nlp.vocab)))


@pytest.mark.slow
def test_a_saved_pipeline_holds_its_model_and_needs_no_import(sample_model, tmp_path):
    model = shutil.copy(sample_model, tmp_path / "mine.model")
    nlp = spacy.blank("en")
    nlp.add_pipe("spanwise", config={"model": str(model)})
    expected = trees(nlp(TEXTS[0]))
    nlp.to_disk(tmp_path / "pipeline")
    pickled = pickle.dumps(nlp.get_pipe("spanwise"))
    model.unlink()
    assert trees(pickle.loads(pickled)(nlp.make_doc(TEXTS[0]))) == expected
    program = (
        "import spacy, sys; doc = spacy.load(sys.argv[1])(sys.argv[2]);"
        "print([sentence._.parse_string for sentence in doc.sents])"
    )
    command = [sys.executable, "-c", program, tmp_path / "pipeline", TEXTS[0]]
    assert subprocess.check_output(command, text=True) == f"{expected}\n"


@pytest.mark.parametrize("tags", [["PRP", "VBD", "NN"], ["DT", "DT", "DT"], ["PRON", "", "NN"]])
def test_the_tree_has_the_tags_that_the_document_came_with(tags, nlp):
    doc = nlp(Doc(nlp.vocab, ["She", "painted", "barked"], tags=tags))
    tree = spanwise.Tree.fromstring(doc[:]._.parse_string)
    assert tree.tags() == [token.tag_ for token in doc] and all(tree.tags())
    assert all(given in ("", found) for given, found in zip(tags, tree.tags(), strict=True))
    assert tree.label != "X"


def test_one_preset_boundary_fixes_only_itself(nlp):
    doc = nlp.make_doc("The dog barked. We left. She stayed and he left.")
    doc[4].is_sent_start, doc[10].is_sent_start = False, True
    assert [sentence.start for sentence in nlp(doc).sents] == [0, 7, 10]


def test_the_error_handler_gets_only_the_document_that_failed(nlp, monkeypatch):
    model = nlp.get_pipe("spanwise")._model
    decode = model.decode

    def failing(sentences, query):
        if any("bad" in sentence.tokens for sentence in sentences):
            raise ValueError("broken")
        return decode(sentences, query)

    monkeypatch.setattr(model, "decode", failing)
    texts, handled = ["The dog barked.", "bad", "We left."], []
    with pytest.raises(ValueError, match="broken"):
        list(nlp.pipe(texts))
    nlp.set_error_handler(lambda name, _, docs, error: handled.append((name, docs[0].text)))
    assert [doc.text for doc in nlp.pipe(texts) if trees(doc)] == texts[::2]
    assert handled == [("spanwise", "bad")]


def test_a_wrong_model_is_refused_at_once():
    with pytest.raises(spanwise.SpanwiseError, match="englsh: no such model file"):
        spacy.blank("en").add_pipe("spanwise", config={"model": "englsh"})


@pytest.mark.filterwarnings("ignore:.*W102")
def test_joined_documents_say_why_they_have_no_trees(nlp):
    docs = list(nlp.pipe(["The dog barked.", "The sailor painted the boat."]))
    joined = Doc.from_docs(docs)
    with pytest.raises(spanwise.SpanwiseError, match=r"Doc\.from_docs .* run the component again"):
        trees(joined)
    assert trees(nlp.get_pipe("spanwise")(joined)) == [*trees(docs[0]), *trees(docs[1])]


def test_cuda_in_a_forked_process_is_explained(nlp, monkeypatch):
    def refuse(*_):
        raise RuntimeError("Cannot re-initialize CUDA in forked subprocess.")

    monkeypatch.setattr(nlp.get_pipe("spanwise")._model, "decode", refuse)
    with pytest.raises(spanwise.SpanwiseError, match="leave out n_process"):
        nlp("It rained.")


def test_dependencies_make_noun_chunks_and_displacy_work_in_a_blank_pipeline(tmp_path):
    nlp = spacy.blank("en")
    nlp.add_pipe("spanwise", config={"dependencies": True})
    nlp.to_disk(tmp_path)
    text = "\n Ann Smith gave the old dog's bowls to us.  They were\nbroken."
    for pipeline in (nlp, spacy.load(tmp_path)):
        doc, empty, blank = pipeline.pipe([text, "", " \n"])
        assert not len(empty) and blank[0].dep_ == "ROOT"
        assert [sentence.root.lemma_ for sentence in doc.sents] == ["give", "break"]
        chunks = ["Ann Smith", "the old dog's bowls", "us", "They"]
        assert [chunk.text for chunk in doc.noun_chunks] == chunks
        assert "-SBJ" not in trees(doc)[0] and "nsubj:pass" in spacy.displacy.render(doc)
    words = [token for token in next(doc.sents) if not token.is_space]
    (result,) = spanwise.load().parse([[word.text for word in words]], function_tags=True)
    assert [(t.lemma_, t.pos_, words.index(t.head), t.dep_.lower()) for t in words] == [
        (word.lemma, word.upos, position if word.head is None else word.head, word.relation)
        for position, word in enumerate(result.words())
    ]


def test_dependencies_are_left_alone_unless_they_are_asked_for(nlp):
    assert not any(map(nlp(TEXTS[0]).has_annotation, ["DEP", "POS", "LEMMA"]))
