"""`Grammar`, the public interface to written grammars."""

import logging
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, Self, TypeVar

from spanwise.errors import SpanwiseError
from spanwise.support.files.output import OutputFile
from spanwise.support.files.reading import PathLike, name_of, read_lines
from spanwise.text.sentences import SentenceInput, check_is_a_list, check_sentence
from spanwise.written.algorithms.choosing import MAX_LENGTH, Algorithms
from spanwise.written.forest import Forest
from spanwise.written.forests.packed import AlgorithmOptions
from spanwise.written.rules import analysis
from spanwise.written.rules.cfg import Cfg
from spanwise.written.rules.generation import list_sentences, sample_sentences
from spanwise.written.rules.normal_form import chomsky_normal_form
from spanwise.written.rules.notation import GrammarFile, read_grammar
from spanwise.written.rules.writing import write_grammar

log = logging.getLogger(__name__)

AnyGrammar = TypeVar("AnyGrammar", bound="Grammar")

_REBUILT = ("_algorithms", "_surprisal")
_MAX_STEPS = AlgorithmOptions().max_steps


class Grammar:
    """A context-free grammar that you write, with or without weights.

    `str(grammar)` gives its rules as text that reads back as the same grammar.

    Args:
        text: The rules, in NLTK's notation or with the additions in docs/grammars.md.
        normalize: Scale each symbol's weights to sum to 1. Otherwise a wrong sum is an error.
        optional_parentheses: Read `(Det)` as optional, as textbooks do. Otherwise parentheses only
            group.
        bare_words: Read a name that has no rule as a word, so that words need no quotes.

    Examples:
        >>> grammar = spanwise.Grammar('''
        ...     S -> NP VP
        ...     NP -> 'dogs' | 'cats'
        ...     VP -> 'chase' NP
        ... ''')
        >>> print(grammar.parse("dogs chase cats").tree)
        (S (NP dogs) (VP chase (NP cats)))
    """

    def __init__(
        self,
        text: str,
        *,
        normalize: bool = False,
        optional_parentheses: bool = False,
        bare_words: bool = False,
    ) -> None:
        if not isinstance(text, str) or not any(sign in text for sign in ("->", "→", "\t", "\n")):
            raise SpanwiseError("Grammar takes the text of rules; for a file, use Grammar.read")
        self._cfg = cfg_of_text(text, normalize, optional_parentheses, bare_words)

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        normalize: bool = False,
        optional_parentheses: bool = False,
        bare_words: bool = False,
        encoding: str | None = None,
    ) -> Self:
        """Read a grammar from a file.

        Args:
            path: The file, or "-" for standard input.
            normalize: Scale each symbol's weights to sum to 1.
            optional_parentheses: Read `(Det)` as optional.
            bare_words: Read a name that has no rule as a word.
            encoding: The file's encoding, if it has no byte-order mark. By default it is guessed.

        Returns:
            The grammar.
        """
        return wrap_cfg(cls, read_cfg(path, normalize, encoding, optional_parentheses, bare_words))

    @classmethod
    def from_nltk(cls, grammar: Any) -> Self:
        """Convert a grammar from NLTK.

        Args:
            grammar: An `nltk.CFG` or an `nltk.PCFG`.

        Returns:
            The same grammar as a `Grammar`.
        """
        from spanwise.written.nltk_grammars import from_nltk

        return wrap_cfg(cls, from_nltk(grammar))

    def to_nltk(self) -> Any:
        """Convert the grammar for NLTK.

        Returns:
            An `nltk.PCFG` if the grammar has weights, and otherwise an `nltk.CFG`.
        """
        from spanwise.written.nltk_grammars import to_nltk

        return to_nltk(self._cfg)

    def __str__(self) -> str:
        return write_grammar(self._cfg)

    def __repr__(self) -> str:
        return f"<Grammar of {len(self._cfg.rules)} rules>"

    def __getstate__(self) -> dict[str, Any]:
        # The algorithms' tables are left out of a pickle, and are built again when needed.
        return {name: value for name, value in vars(self).items() if name not in _REBUILT}

    def save(self, path: PathLike) -> None:
        """Write the rules to a file. If writing fails, the old file stays as it was.

        Args:
            path: The file to write. It may be the one that the grammar was read from.
        """
        OutputFile(path, inputs=[]).write(str(self).encode())

    def check(self) -> list[str]:
        """Look for wrong sums, unreachable or unproductive symbols, cycles and left recursion.

        Returns:
            A message for each finding.
        """
        return [finding.message for finding in analysis.findings(self._cfg)]

    def cnf(self) -> Self:
        """Convert the grammar to Chomsky normal form.

        Returns:
            A new grammar that gives the same sentences the same probabilities.
        """
        return wrap_cfg(type(self), chomsky_normal_form(self._cfg))

    def generate(self, max_length: int = MAX_LENGTH) -> Iterator[list[str]]:
        """List the grammar's sentences, shortest first.

        Args:
            max_length: The most words in a sentence.

        Returns:
            An iterator that gives each sentence once, as a list of words.
        """
        return list_sentences(self._cfg, max_length)

    def sample(self, max_length: int = 100, seed: int | None = None) -> Iterator[list[str]]:
        """Draw sentences by their probability. Without weights, all alternatives are equal.

        Args:
            max_length: The most words in a sentence. Longer draws are thrown away.
            seed: Makes the draws repeatable.

        Returns:
            An endless iterator over lists of words.
        """
        return sample_sentences(self._cfg, max_length, seed)

    def parse(
        self,
        sentence: SentenceInput,
        algorithm: str | None = None,
        *,
        trace: bool = False,
        max_steps: int = _MAX_STEPS,
    ) -> Forest:
        """Find all the parses of one sentence.

        Args:
            sentence: A list of tokens, a string of them with blanks between, or a `Sentence`.
            algorithm: "cky", "earley", "chart-top-down", "chart-bottom-up", "best-first",
                "top-down", "shift-reduce" or "shift-reduce-deterministic". The default is "cky" for
                a grammar with weights, and otherwise "earley".
            trace: Keep a table of the algorithm's steps in `Forest.trace`.
            max_steps: The most steps that a backtracking algorithm may take.

        Returns:
            The forest of parses. If it is empty, its `status` says why.
        """
        return next(self.parse_all([sentence], algorithm, trace=trace, max_steps=max_steps))

    def parse_all(
        self,
        sentences: Iterable[SentenceInput],
        algorithm: str | None = None,
        *,
        trace: bool = False,
        max_steps: int = _MAX_STEPS,
        device: str = "cpu",
    ) -> Iterator[Forest]:
        """Parse many sentences. With weights, "cky" parses them in batches.

        Args:
            sentences: Each is as for `parse`.
            algorithm: As for `parse`.
            trace: As for `parse`.
            max_steps: As for `parse`.
            device: Where the batches run: "cpu", "cuda", "mps" or "auto".

        Returns:
            An iterator over the sentences' forests, in order.
        """
        check_is_a_list(sentences, "call parse for one")
        checked = (check_sentence(sentence, index) for index, sentence in enumerate(sentences))
        options = AlgorithmOptions(trace, max_steps)
        outcomes = self._algorithms.parse_all(checked, algorithm, options, device)
        return (
            Forest(*outcome, self._cfg.weighted, self._algorithms.table) for outcome in outcomes
        )

    def surprisal(self, sentence: SentenceInput) -> list[float]:
        """Measure how unexpected each word is, given the words before it.

        Args:
            sentence: A list of tokens, or a string of them with blanks between.

        Returns:
            -log2 P(word | the words before it) for each word, and then the same for the end of the
            sentence. It is infinite from the first word that cannot come next, or that is unknown.

        Examples:
            >>> grammar = spanwise.Grammar("S -> 'a' S [0.25] | 'a' [0.75]")
            >>> [round(bits, 3) for bits in grammar.surprisal("a a")]
            [0.0, 2.0, 0.415]
        """
        if not self._cfg.weighted:
            raise SpanwiseError("surprisal needs weights; write them, or learn them by training")
        _, tokens, tags, constraints, _ = check_sentence(sentence, 0)
        if tags or constraints:
            raise SpanwiseError("surprisal takes a plain sentence, with no tags or constraints")
        if len(tokens) > MAX_LENGTH:
            raise SpanwiseError(f"too long: {len(tokens)} words, limit {MAX_LENGTH}")
        return self._surprisal(tokens)

    def train(
        self,
        sentences: Iterable[SentenceInput],
        iterations: int = 100,
        *,
        seed: int = 0,
        device: str = "cpu",
        on_pass: Callable[[float], object] | None = None,
    ) -> Self:
        """Learn the rules' weights from plain sentences, by the inside-outside algorithm.

        Args:
            sentences: Each is a list of tokens, or a string of them with blanks between. They are
                read only once. A warning counts those with no parse, which are left out.
            iterations: The most passes over them. Training stops sooner if it settles.
            seed: A grammar without weights starts from nearly equal ones, which this chooses.
            device: Where the batches run: "cpu", "cuda", "mps" or "auto".
            on_pass: Is called after each pass with the log-likelihood of the weights that it read.

        Returns:
            A new grammar with the same rules.

        Examples:
            >>> grammar = spanwise.Grammar("S -> 'a' S | 'a'")
            >>> print(grammar.train(["a", "a", "a a"]), end="")
            %start S
            S -> 'a' S [0.25]
            S -> 'a' [0.75]
        """
        from spanwise.written.weights.training import TrainingOptions, trained

        check_is_a_list(sentences, "put it in a list")
        checked = (check_sentence(sentence, index) for index, sentence in enumerate(sentences))
        options = TrainingOptions(iterations, seed, device, on_pass)
        return wrap_cfg(type(self), trained(self._cfg, checked, options))

    @cached_property
    def _surprisal(self) -> Callable[[list[str]], list[float]]:
        from spanwise.written.weights.surprisal import Surprisal  # It imports torch.

        return Surprisal(self._cfg)

    @cached_property
    def _algorithms(self) -> Algorithms:
        return Algorithms(self._cfg)


def cfg_of_text(text: str, normalize: bool, optional_parentheses: bool, bare_words: bool) -> Cfg:
    """Read and check the rules of a string."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").split("\n")
    return _checked(read_grammar(lines, "<grammar>", optional_parentheses, bare_words), normalize)


def read_cfg(
    path: PathLike,
    normalize: bool,
    encoding: str | None,
    optional_parentheses: bool = False,
    bare_words: bool = False,
) -> Cfg:
    """Read and check the rules of a grammar file."""
    file = read_grammar(read_lines(path, encoding), name_of(path), optional_parentheses, bare_words)
    return _checked(file, normalize)


def wrap_cfg(grammar_class: type[AnyGrammar], cfg: Cfg) -> AnyGrammar:
    """Make a `Grammar` from rules that are already numbered. Its constructor takes only text."""
    grammar = grammar_class.__new__(grammar_class)
    grammar._cfg = cfg  # noqa: SLF001 - this function is the class's second constructor
    return grammar


def _checked(file: GrammarFile, normalize: bool) -> Cfg:
    """Refuse weights with a wrong sum, and warn of symbols that no tree can use."""
    cfg, places, has_relative_weights = file
    if normalize or has_relative_weights:
        cfg = analysis.normalized(cfg)
    for symbol, message, _ in analysis.bad_sums(cfg, analysis.WEIGHT_TOLERANCE):
        raise SpanwiseError(f"{places[symbol]}: {message}; mend them, or ask to normalize")
    start = analysis.list_names(cfg, [cfg.start])
    for symbols, fault in (
        (analysis.unreachable(cfg), f"unreachable from {start} (%start sets another start symbol)"),
        (analysis.unproductive(cfg), "deriving no sentence (a word needs quotes, or --bare-words)"),
    ):
        if written_by_user := [symbol for symbol in symbols if symbol in places]:
            names = analysis.list_names(cfg, written_by_user)
            log.warning("%s: %s: %s", places[written_by_user[0]], fault, names)
    return cfg
