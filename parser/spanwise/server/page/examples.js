// What each view starts from.

export const TEXTS = [
  { title: "An ambiguity", text: "I saw the man with a telescope." },
  { title: "Roles", text: "The children walked to the lake on Monday to feed the ducks.", roles: true },
  { title: "A question", text: "Which book did she want to read?" },
  { title: "A garden path", text: "The defendant examined by the lawyer lied." },
  {
    title: "Passives",
    text: "The window was broken by the storm. We swept up the glass. It was replaced the next day.",
    pattern: "@VP < (/^VB/ < /^(is|are|was|were)$/) < (@VP < VBN)",
  },
];

export const GRAMMARS = [
  {
    title: "Attachment",
    sentence: "owls hunt mice near barns",
    rules: `S  -> NP VP [1.0]
VP -> V NP [0.6] | VP PP [0.4]
NP -> NP PP [0.2] | 'owls' [0.4]
NP -> 'mice' [0.2] | 'barns' [0.2]
PP -> P NP [1.0]
V  -> 'hunt' [1.0]
P  -> 'near' [1.0]`,
  },
  {
    title: "Noun or verb",
    sentence: "time flies like an arrow",
    rules: `S  -> NP VP [0.8] | V NP [0.2]
NP -> N [0.4] | N N [0.1]
NP -> D N [0.3] | NP PP [0.2]
VP -> V NP [0.6] | V PP [0.4]
PP -> P NP [1.0]
N  -> 'time' [0.5] | 'flies' [0.2]
N  -> 'arrow' [0.3]
V  -> 'time' [0.1] | 'flies' [0.4]
V  -> 'like' [0.5]
P  -> 'like' [1.0]
D  -> 'an' [1.0]`,
  },
  {
    title: "No weights",
    sentence: "old cats and dogs sleep",
    rules: `S  -> NP VP
NP -> A NP | NP 'and' NP
NP -> 'cats' | 'dogs'
A  -> 'old'
VP -> 'sleep'`,
  },
  { title: "Catalan numbers", sentence: "a a a a a a", rules: "S -> S S | 'a'" },
];

export const MERGED_TEXTS = [
  { title: "A plain clause", text: "The sailor painted the boat." },
  { title: "A preposition", text: "We found a nest under the roof." },
  { title: "A clause in a clause", text: "She said that the hens slept." },
];
