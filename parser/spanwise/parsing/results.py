"""What a parser gives back."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from spanwise.languages.defaults import DEFAULT_HEADS
from spanwise.languages.language import UniversalRules
from spanwise.languages.table import name_by_tags, universal_rules
from spanwise.parsing.query import Query
from spanwise.support.arrays import Array
from spanwise.support.counted_warnings import CountedWarning
from spanwise.text.sentences import OK, CheckedSentence, Tokenized
from spanwise.trees.converting import to_dict
from spanwise.trees.dependencies import head_position, whole_word
from spanwise.trees.function_tags import function_tags_of, has_label, lacks_function_tags
from spanwise.trees.heads import HeadRules
from spanwise.trees.search.matches import Match, locate, typed_span
from spanwise.trees.tree import ROOT, Scored, Tree, with_words

if TYPE_CHECKING:
    from spanwise.trees.universal.graph import Word
    from spanwise.trees.universal.predicates import Predicate

# Some of the reasons why a sentence gets a fallback tree.
EMPTY = "empty"
NO_PARSE = "no parse"
OUT_OF_MEMORY = "out of memory"

_FALLBACK_LABEL = "X"


class Merge(NamedTuple):
    """One node of a recursive model's tree.

    Attributes:
        label: The node's label. "@NP" is an unfinished NP.
        start: Its first token.
        end: The position after its last token.
        children: The labels of its children. A tag has none.
        neural: The network's score for it.
        log_p: The log probability of its rule.
    """

    label: str
    start: int
    end: int
    children: tuple[str, ...]
    neural: float
    log_p: float


class ContestedMerge(Merge):
    """A step of a greedy search. Its `rivals` are the merges that lost to it, best first."""

    rivals: list[Merge]


class _PhraseFields(NamedTuple):
    label: str
    text: str
    start: int
    end: int
    char_start: int | None
    char_end: int | None


class Phrase(_PhraseFields):
    """One phrase of a result. As a tuple, it has the first six of these attributes.

    Attributes:
        label: The phrase's label.
        text: Its words.
        start: Its first token.
        end: The position after its last token.
        char_start: The offset of its first character, or None if the sentence came as tokens.
        char_end: The offset after its last character, or None likewise.
        tree: Its subtree.
    """

    tree: Tree
    _head_rules: HeadRules | None = None
    _offsets: list[tuple[int, int]] | None = None

    @property
    def head(self) -> str:
        """The phrase's head word. A hyphenated word is given whole."""
        head = head_position(self.tree, DEFAULT_HEADS.with_overrides(self._head_rules))
        words = self.tree.leaves()
        start, end = whole_word(words, self.tree.tags(), self._offsets, head, (0, len(words)))
        return "".join(words[start:end])


class _InLanguage:
    """A result's language is no field, so that `dataclasses.asdict` gives only what is public."""

    __slots__ = ("_language",)
    _language: str


@dataclass(slots=True)
class Result(_InLanguage):
    """The parse of one sentence.

    The attributes after `status` are None unless the matching option was given to `Parser.parse`.

    Attributes:
        tokens: The words, as they were typed.
        tree: The best tree.
        score: The tree's score, a natural logarithm. A flat fallback tree scores -inf.
        status: "ok", or the reason why `tree` is a fallback.
        k_best: The best (tree, score) pairs, in order.
        samples: The (tree, score) pairs that were drawn.
        log_probability: The log of the sum over all the sentence's trees.
        posterior: The best tree's share of that sum.
        span_marginals: The probability of each (label, start, end), likeliest first.
        tag_marginals: For each token, the probability of each tag.
        merges: The nodes of a recursive model's tree, in the order in which they were made.
        vectors: A recursive model's vector for each (label, start, end).
        text: The sentence as it was typed. It is None if the sentence came as tokens.
        offsets: The characters of each token, or None likewise.
        surprisal: The bits of each token, given those before it, and then of the sentence's end.
            They are NaN if the sentence was too long to parse.
    """

    tokens: list[str]
    tree: Tree
    score: float
    status: str = OK
    k_best: list[Scored] | None = None
    samples: list[Scored] | None = None
    log_probability: float | None = None
    posterior: float | None = None
    span_marginals: dict[tuple[str, int, int], float] | None = None
    tag_marginals: list[dict[str, float]] | None = None
    merges: list[Merge] | None = None
    vectors: dict[tuple[str, int, int], Array] | None = None
    text: str | None = None
    offsets: list[tuple[int, int]] | None = None
    surprisal: list[float] | None = None

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        # A pickle of an earlier release lacks the later fields.
        for name, value in {"surprisal": None, **state[1]}.items():
            setattr(self, name, value)

    def phrases(
        self, *labels: str | Iterable[str], head_rules: HeadRules | None = None
    ) -> list[Phrase]:
        """List the phrases below the root, parents first.

        Args:
            *labels: Keep only the phrases with one of these labels, or of these lists of labels. By
                default all are kept. "NP" also finds a label with function tags, such as NP-SBJ.
                "NP-SBJ" finds the subjects, if the parser was given `function_tags=True`.
            head_rules: For each phrase's `head`, as for `Tree.with_heads`.

        Returns:
            Each phrase's `label`, `text`, tokens (`start`, `end`), characters (`char_start`,
            `char_end`), `head` word and `tree`.

        Examples:
            >>> (result,) = spanwise.load("english-pcfg").parse(["The cat chased a mouse."])
            >>> [(phrase.text, phrase.head) for phrase in result.phrases("NP")]
            [('The cat', 'cat'), ('a mouse', 'mouse')]
        """
        wanted = {
            label for given in labels for label in ([given] if isinstance(given, str) else given)
        }
        if any(map(function_tags_of, wanted)) and lacks_function_tags(self.tree):
            message = "this tree has no function tags; parse with function_tags=True to get them"
            warnings.warn(message, stacklevel=2)
        subtrees = (node for node in self.tree.subtrees() if not node.is_tag)
        below_root = list(zip(subtrees, self.tree.spans(), strict=True))[1:]
        return [
            self._phrase(subtree, start, end, head_rules)
            for subtree, (label, start, end) in below_root
            if not labels or any(has_label(label, one) for one in wanted)
        ]

    def search(self, pattern: str, head_rules: HeadRules | None = None) -> list[Match]:
        """Find the nodes that match a Tregex pattern, as `Tree.search` does.

        Args:
            pattern: A pattern such as "VP < VBN".
            head_rules: For the head relations, as for `Tree.with_heads`.

        Returns:
            The matches. Each also has its `text` as it was typed, and its `char_start` and
            `char_end`, if the sentence came as text.

        Examples:
            >>> (result,) = spanwise.load("english-pcfg").parse(["I met Ann's dog."])
            >>> [(match.text, match.char_start) for match in result.search("NP < POS")]
            [("Ann's", 6)]
        """
        matches = self.tree.search(pattern, head_rules)
        if self.text and self.offsets:
            locate(matches, self.text, self.offsets)
        return matches

    def words(self) -> "list[Word]":
        """List the words with their lemmas, universal tags and Universal Dependencies.

        These are derived from the tree. They are a little more accurate if the parser was given
        `function_tags=True`, as it is by `spanwise parse --format ud`.

        Returns:
            A `Word` for each token.

        Examples:
            >>> (result,) = spanwise.load().parse(["Dogs barked."], function_tags=True)
            >>> [(word.lemma, word.head, word.relation) for word in result.words()]
            [('dog', 1, 'nsubj'), ('bark', None, 'root'), ('.', 1, 'punct')]
        """
        graph = self._universal_rules().to_graph(self.tree)
        return [graph.word(position, self.offsets) for position in range(len(graph.forms))]

    def predicates(self) -> "list[Predicate]":
        """List each verb with its subject, its objects and its other arguments.

        They include those that a verb shares or leaves unsaid, as in a relative clause. Like
        `words`, they gain from `function_tags=True`.

        Returns:
            A `Predicate` for each verb that is not an auxiliary, from left to right.

        Examples:
            >>> (result,) = spanwise.load().parse(["She promised him to leave."])
            >>> [(each.subject.text, each.lemma) for each in result.predicates()]
            [('She', 'promise'), ('She', 'leave')]
        """
        rules = self._universal_rules()
        return rules.predicates(rules.to_graph(self.tree), self.text, self.offsets)

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain values, which `json.dumps` can write.

        Returns:
            What `spanwise parse --format json` prints for one sentence. A score of -inf is None.

        Examples:
            >>> (result,) = spanwise.load("english-pcfg").parse(["It rained."])
            >>> list(result.to_dict())
            ['tokens', 'tree', 'score', 'status', 'text', 'offsets', 'nodes']
        """
        record = fields_but_for_nodes(self)
        record["offsets"] = None if self.offsets is None else list(map(list, self.offsets))
        no_offsets = [(None, None)] * len(self.tokens)
        record["nodes"] = to_dict(self.tree, self.offsets or no_offsets) if self.tokens else None
        return record

    def _universal_rules(self) -> UniversalRules:
        # A result that no parser of this release has made is judged by its tags.
        name = getattr(self, "_language", None) or name_by_tags(None, self.tree.tags())
        return universal_rules(name)

    def _phrase(self, tree: Tree, start: int, end: int, head_rules: HeadRules | None) -> Phrase:
        if self.text and self.offsets:
            text, char_start, char_end = typed_span(self.text, self.offsets, start, end)
            phrase = Phrase(tree.label, text, start, end, char_start, char_end)
            phrase._offsets = self.offsets[start:end]  # noqa: SLF001
        else:
            phrase = Phrase(tree.label, " ".join(self.tokens[start:end]), start, end, None, None)
        phrase.tree, phrase._head_rules = tree, head_rules  # noqa: SLF001
        return phrase

    def _repr_svg_(self) -> str:
        return self.tree.svg()


def fields_but_for_nodes(result: Result) -> dict[str, Any]:
    """Return most of `Result.to_dict`. The offsets are still tuples."""
    record: dict[str, Any] = {
        "tokens": list(result.tokens),
        "tree": str(result.tree) if result.tokens else "",
        "score": _finite(result.score),
        "status": result.status,
    }
    for key, listed in (("k_best", result.k_best), ("samples", result.samples)):
        if listed is not None:
            record[key] = [{"tree": str(tree), "score": score} for tree, score in listed]
    if result.log_probability is not None:
        record["log_probability"] = _finite(result.log_probability)
        record["posterior"] = result.posterior
    if result.span_marginals is not None:
        record["span_marginals"] = [
            {"label": label, "start": start, "end": end, "probability": probability}
            for (label, start, end), probability in result.span_marginals.items()
        ]
        record["tag_marginals"] = result.tag_marginals
    if result.merges is not None:
        record["merges"] = [
            merge._asdict() | {"children": list(merge.children)} for merge in result.merges
        ]
    if result.vectors is not None:
        record["vectors"] = [
            {"label": label, "start": start, "end": end, "vector": vector.tolist()}
            for (label, start, end), vector in result.vectors.items()
        ]
    if result.surprisal is not None:
        record["surprisal"] = [bits if bits < math.inf else None for bits in result.surprisal]
    record["text"] = result.text
    record["offsets"] = result.offsets
    return record


def _finite(score: float) -> float | None:
    return score if score > -math.inf else None  # JSON has no infinity.


# What decoding gives for one sentence: its result, or the reason why it has none.
Answer = Result | str


def fallback_result(
    sentence: CheckedSentence, guessed_tags: list[str], status: str, query: Query
) -> Result:
    """Make the result of a sentence that has no parse: a flat tree, and empty answers."""
    tagged = zip(sentence.tags or guessed_tags, guessed_tags, sentence.tokens, strict=True)
    leaves = [Tree(given or guess, (word,)) for given, guess, word in tagged]
    tree = Tree(ROOT, [Tree(_FALLBACK_LABEL, leaves)] if leaves else [])
    result = Result(sentence.tokens, tree, -math.inf, status)
    if query.k_best:
        result.k_best = []
    if query.samples:
        result.samples = []
    if query.probabilities:
        result.log_probability = -math.inf
        result.posterior = 0.0
    if query.marginals:
        result.span_marginals = {}
        result.tag_marginals = [{} for _ in sentence.tokens]
    if query.trace:
        result.merges = []
    if query.vectors:
        result.vectors = {}
    if query.surprisal:
        result.surprisal = [math.nan] * (len(leaves) + 1) if leaves else [math.inf]
    return result


class FallbackCounter(CountedWarning):
    """Counts the sentences that got a fallback tree. So many sentences come `before` them."""

    def __init__(self, before: int = 0) -> None:
        super().__init__("%d of %d sentences got a fallback tree; the first is %s")
        self._before = before

    def add(self, statuses: Iterable[str]) -> None:
        """Count some more sentences."""
        for status in statuses:
            self.sentences += 1
            if status not in (OK, EMPTY):
                self.note(f"sentence {self._before + self.sentences} ({status})")


def is_flat_tree(tree: Tree) -> bool:
    """Say whether a tree has the shape that `fallback_result` gives."""
    return [label for label, _, _ in tree.spans()] == [ROOT, _FALLBACK_LABEL]


def set_language(result: Result, name: str) -> None:
    """Say whose rules give a result's Universal Dependencies."""
    holder: _InLanguage = result
    holder._language = name  # noqa: SLF001


def restore_words(result: Result, source: Tokenized) -> None:
    """Put the words as they were typed into a result, in place of the forms that the model saw."""
    result.text = source.text
    result.offsets = source.offsets
    set_words(result, source.tokens)


def set_words(result: Result, words: list[str]) -> None:
    """Give a result and all its trees these words, unless they have them already."""
    if result.tokens != words:
        result.tokens = words
        replace_trees(result, lambda tree: with_words(tree, words))


def trees_of(result: Result) -> list[Tree]:
    """List all of a result's trees, in the order in which `replace_trees` takes them."""
    return [result.tree, *(tree for tree, _ in [*(result.k_best or ()), *(result.samples or ())])]


def replace_trees(result: Result, change: Callable[[Tree], Tree]) -> None:
    """Change a result's best tree, its k best trees and its samples."""
    result.tree = change(result.tree)
    for trees in (result.k_best, result.samples):
        if trees:
            trees[:] = [Scored(change(tree), score) for tree, score in trees]
