"""The page, driven in a headless Chromium. These tests need its program `chromedriver`."""

import math
import os
import shutil
from urllib.parse import urlencode
from xml.etree import ElementTree

import pytest
from PIL import Image
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait

import spanwise
from helpers import FIXTURES, GRAMMARS
from helpers.serving import serving

pytestmark = pytest.mark.slow

AMBIGUOUS = "I saw the man with a telescope."
HOSTILE = "<img src=x onerror=window.hit=1> </text><script>window.hit=1</script> &amp; __proto__"
LONG = " and ".join(["the old dog chased a cat"] * 8) + " in the rain last night."  # 60 words
SENTENCES = {
    8: AMBIGUOUS,
    26: "Although the committee had promised to publish its report before the end of the year, "
    "the members could not agree on what the evidence really showed.",
    60: "When the old bridge over the river was closed for repairs last spring, the people who "
    "lived on the north bank, most of whom worked in the factories to the south, had to choose "
    "between a long drive through the hills and a small ferry that ran only twice an hour and was "
    "often full before it left the dock.",
}
GREEDY = FIXTURES / "recursive-greedy.model"


@pytest.fixture(scope="module")
def browser():
    if not (driver := shutil.which("chromedriver")):
        assert not os.environ.get("SPANWISE_NEEDS_BROWSER"), "chromedriver is not installed"
        pytest.skip("install chromium and chromedriver to test the page")
    options = webdriver.ChromeOptions()
    for flag in ("headless=new", "no-sandbox", "disable-dev-shm-usage", "no-proxy-server"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")  # Offline.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture(scope="module")
def server(browser):
    models = "english", FIXTURES / "recursive.model", GREEDY
    with serving(*(f"--model={model}" for model in models)) as running:
        yield running


@pytest.fixture(scope="module")
def parser():
    return spanwise.load(device="cpu")


class Page:
    def __init__(self, browser, url):
        self.browser, self.url = browser, url

    def open(self, link=None, width=1280, height=1400, **parameters):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.browser.get("about:blank")
        self.browser.get(link or f"{self.url}/#{urlencode(parameters)}")
        self.wait(lambda: self.all("[aria-selected=true]"))
        self.settle()

    def wait(self, condition):
        return WebDriverWait(self.browser, 120, 0.05).until(lambda _: condition())

    def settle(self):
        self.wait(lambda: not self.all("[aria-busy=true]"))

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def one(self, selector, text=None):
        return next(e for e in self.all(selector) if text is None or e.text.startswith(text))

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.browser.execute_script(script, selector)

    def boxes(self, selector):
        found = "[...document.querySelectorAll(arguments[0])]"
        script = f"return {found}.map(e => e.getBoundingClientRect())"
        return self.browser.execute_script(script, selector)

    def click(self, selector, text=None):
        self.one(selector, text).click()
        self.settle()

    def type(self, selector, *keys):
        self.one(selector).send_keys(Keys.CONTROL, "a", Keys.NULL, *keys)
        self.settle()

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()
        self.settle()

    def tab_to(self, selector):
        for _ in range(60):
            self.press(Keys.TAB)
            if self.all(f"{selector}:focus"):
                return
        pytest.fail(f"the keyboard cannot reach {selector}")

    def copied_link(self):
        self.browser.execute_cdp_cmd("Browser.grantPermissions", {"permissions": CLIPBOARD})
        self.click("#copy-link")
        self.wait(lambda: self.texts("#copy-link") == ["Copied"])
        return self.browser.execute_script("return navigator.clipboard.readText()")

    def labels(self):
        return [text.split(" ")[0] for text in self.texts("#sentences .node")]


CLIPBOARD = ["clipboardReadWrite", "clipboardSanitizedWrite"]


@pytest.fixture
def page(browser, server):
    yield Page(browser, server.url)
    # The browser logs a refused request as an error, but the page expects those.
    errors = [entry["message"] for entry in browser.get_log("browser")]
    assert not [error for error in errors if "status of 4" not in error or "404" in error]


def labels_of(tree):
    return [node.label for node in tree.subtrees()]


def test_typing_gives_each_sentence_s_tree(page, parser):
    page.open()
    text = "She left early. Did they (really) stay?"
    page.type("#text", text)
    results = parser.parse_text(text)
    assert page.texts(".sentence") == [result.text for result in results]
    assert page.labels() == [label for result in results for label in labels_of(result.tree)]
    assert page.texts("#sentences .word") == [word for result in results for word in result.tokens]


def test_pointing_at_a_phrase_lights_its_words_and_explains_it(page):
    page.open(text="The old dog barked.")
    ActionChains(page.browser).move_to_element(page.one("#sentences .node", "NP")).perform()
    assert page.texts(".word.lit") == page.texts(".sentence .lit") == ["The", "old", "dog"]
    explanation = page.one(".explanation").text
    assert "noun phrase" in explanation and "SBJ subject" in explanation
    ActionChains(page.browser).move_to_element(page.one("h1")).perform()
    assert not page.all(".lit")


def test_the_keyboard_reaches_every_view_and_walks_a_tree(page):
    page.open(text="The old dog barked.")
    page.tab_to("#sentences .node")
    page.press(Keys.DOWN, Keys.DOWN, Keys.RIGHT)
    assert page.texts(".word.lit") == ["barked"] and "verb phrase" in page.one(".explanation").text
    page.open()
    page.tab_to("[role=tab]")
    page.press(Keys.RIGHT)
    page.tab_to(".entry")
    page.press(Keys.DOWN)
    assert page.texts(".chosen b") == ["VP"] and page.texts(".entry.lit b") == ["VP", "PP"]
    page.open()
    page.tab_to("[role=tab]")
    page.press(Keys.LEFT)
    page.tab_to("#merges .next")
    page.press(Keys.ENTER, Keys.RIGHT)
    assert page.one("#merges .counter").text.startswith("3 /")


def test_doubt_is_shaded_and_other_trees_are_a_click_away(page, parser):
    page.open(text=AMBIGUOUS)
    (result,) = parser.parse([AMBIGUOUS], k_best=5, marginals=True)
    assert page.texts(".ranks button")[1] == f"2{math.exp(result.k_best[1].score):.0%}"
    shades = [
        float(box.value_of_css_property("fill-opacity")) for box in page.all(".node:not(.tag) rect")
    ]
    doubts = [1 - result.span_marginals[span] for span in result.tree.spans()]
    assert shades == pytest.approx([0.95 * d if d > 0.1 else 0 for d in doubts], abs=0.01)
    assert max(shades) > 0.2
    page.click(".ranks button:nth-of-type(2)")
    second = result.k_best[1].tree
    assert page.labels() == labels_of(second)
    assert len(page.all(".different")) == len(set(second.spans()) - set(result.tree.spans()))
    page.open(text="She hit the man with the umbrella.", trees="2")
    assert page.texts(".different") == ["NP 19%"]


def test_the_choices_differ_in_their_brackets(server):
    text = f"Time flies like an arrow. {AMBIGUOUS} {SENTENCES[60]}"
    by_sentence = [
        [
            frozenset((node["start"], node["end"]) for node in tree["nodes"])
            for tree in sentence["trees"]
        ]
        for sentence in server.answer("/page/trees", text=text)["sentences"]
    ]
    assert [len(set(own)) for own in by_sentence] == list(map(len, by_sentence)) == [1, 2, 5]
    assert by_sentence[1][0] - by_sentence[1][1] == {(2, 7)}  # The man with a telescope.


@pytest.mark.parametrize(("width", "words"), [(1366, 8), (1366, 26), (1366, 60), (390, 8)])
def test_the_whole_tree_is_on_the_first_screen_and_nothing_covers_it(page, width, words):
    page.open(width=width, height=768, text=SENTENCES[words])
    (tree,), (hint,) = page.boxes(".tree"), page.boxes(".explanation")
    assert 0 <= tree["left"] < tree["right"] <= width and tree["bottom"] <= hint["top"] < 768
    assert tree["height"] > 768 / 2 or tree["width"] > 0.9 * width
    leaves, tags = page.boxes(".word"), page.boxes(".tag")
    middles = [box["left"] + box["right"] for box in leaves]
    assert middles == sorted(middles) and min(box["height"] for box in leaves) >= 10
    assert all(0 < w["top"] - t["bottom"] < w["height"] for w, t in zip(leaves, tags, strict=True))


def test_a_phrase_folds_into_a_triangle(page):
    page.open(text="The old dog barked.", pattern="JJ")
    page.click("#sentences .node", "NP")
    assert page.texts(".word") == ["The old dog", "barked", "."] and page.all(".triangle")
    assert page.texts(".node.match") == ["NP"]
    page.press(Keys.ENTER)
    assert page.texts(".node.match") == ["JJ"] and not page.all(".triangle")
    page.press(Keys.SPACE)
    page.open(page.copied_link())
    assert page.all(".triangle")
    page.click(".found")
    assert page.texts(".node:focus") == ["JJ"] and not page.all(".triangle")


def test_the_count_goes_to_each_match(page):
    page.open(width=390, height=700, text=f"{LONG} It rained. {LONG}", pattern="rain")
    for _ in range(2):
        page.click(".found")
        (box,) = page.boxes(".node:focus")
        assert 0 < box["top"] < box["bottom"] < 700 and 0 < box["left"] < box["right"] < 390
    assert page.all(".card:last-child .node:focus") and page.texts(".word.lit") == ["rain"]


def test_the_examples_show_what_they_promise(page):
    page.open()
    assert len(page.all(".ranks button")) == 2
    for title, labels in {
        "Roles": {"NP-SBJ", "PP-DIR", "PP-TMP", "S-PRP"},
        "A question": {"SBARQ", "WHNP", "SQ"},
        "A garden path": {"VBN", "VBD"},
    }.items():
        page.click("#parse-examples button", title)
        assert labels <= set(page.labels())
    page.click("#parse-examples button", "Passives")
    assert " ".join(page.texts(".sentence .match")) == (
        "was broken by the storm was replaced the next day"
    )


def test_a_pattern_highlights_its_matches(page):
    page.open(text="The dog chased a cat. Go home.")
    page.type("#pattern", "NP < DT")
    assert page.texts(".sentence .match") == ["The", "dog", "a", "cat"]
    assert page.texts(".found") == ["2 matches"] and len(page.all(".node.match")) == 2
    page.type("#pattern", "VP|Go !< VBD")  # "Go" and its tag share a span.
    assert [text.split(" ")[0] for text in page.texts("g.match")] == ["VP", "Go"]
    page.type("#pattern", "NP-SBJ")
    assert not page.all(".match") and "“Roles”" in page.one("#pattern-messages").text
    page.click("#roles")
    assert page.texts(".node.match") == ["NP-SBJ"]
    page.type("#pattern", "NP <")
    assert "column 5" in page.one("#pattern-messages .error").text and not page.all(".match")


def test_the_shown_tree_is_saved_in_each_format(page, parser, tmp_path):
    text = "I saw (50% of) the men & <dogs> with a telescope."
    page.open(text=text, trees="2")
    saving = {"behavior": "allow", "downloadPath": str(tmp_path)}
    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior", saving)
    listed = [tree for tree, _ in parser.parse([text], k_best=50)[0].k_best]
    tree = next(tree for tree in listed if labels_of(tree) == page.labels())
    assert tree != listed[0]
    formats = {
        "Brackets": ("mrg", tree),
        "SVG": ("svg", tree.svg()),
        "LaTeX": ("tex", tree.latex()),
    }
    for title, (suffix, expected) in formats.items():
        page.click(".saves button", title)
        file = tmp_path / f"tree-1.{suffix}"
        page.wait(lambda file=file: file.exists() and file.stat().st_size)
        assert file.read_text("utf-8") == f"{expected}\n"
    assert "(" in ElementTree.parse(tmp_path / "tree-1.svg").getroot().itertext()
    page.click(".saves button", "PNG")
    page.wait((tmp_path / "tree-1.png").exists)
    picture, (box,) = Image.open(tmp_path / "tree-1.png").convert("L"), page.boxes(".tree")
    assert picture.width / picture.height == pytest.approx(box["width"] / box["height"], 0.01)
    assert picture.getextrema() == (0, 255)


def test_the_table_is_filled_a_cell_at_a_time(page):
    rules = (GRAMMARS / "owls.pcfg").read_text("utf-8")
    page.open(view="grammar", rules=rules, sentence="owls hunt mice near barns")

    def shown():
        return [entry.text.split()[0] for entry in page.all(".entry") if entry.is_displayed()]

    assert page.one(".chosen").text.split() == ["S", "best", "0.00384", "inside", "0.00576"]
    page.click("#grammar .first")
    assert shown() == []
    page.click("#grammar .next")
    page.click("#grammar .next")
    assert shown() == ["NP", "V"] and page.texts("th.lit span") == ["hunt"]
    page.click("#grammar .last")
    page.click("tbody tr:nth-child(2) td:last-child .entry")
    assert page.texts(".entry.lit b") == ["VP", "PP"]
    page.click(".ways button:nth-child(2)")
    assert page.texts(".entry.lit b") == ["V", "NP"]
    assert page.texts(".ways [aria-pressed=true] small") == ["0.6 × 1 × 0.008 = 0.0048"]


def test_a_grammar_s_error_points_at_its_line(page):
    page.open(view="grammar")
    page.type("#rules", "S -> A\nA -> 'a' | 'b\n")
    assert page.texts("#line-numbers .wrong") == ["2"] and not page.one("#table").is_displayed()
    page.click("#grammar-messages button", "Line 2, column 12")
    page.press("'b'")  # This replaces the faulty text, which the click selected.
    assert "lacks word 1, 'owls'" in page.one("#table-messages").text and not page.all(".wrong")
    page.type("#sentence", "a b")
    assert "no parse" in page.one("#table-step").text
    page.type("#sentence", "b")
    assert "has 1 tree" in page.one("#table-step").text


def test_merges_are_stepped_through_with_their_rivals(page):
    text = "The dog chased a cat."
    page.open(view="merges", text=text)
    (result,) = spanwise.load(GREEDY, device="cpu").parse([text], trace=True, beam_width=1)
    merges = [merge for merge in result.merges if merge.children]
    assert page.all(".rival")
    for step, merge in enumerate(merges, 1):
        assert page.texts(".winner th")[0].startswith(f"{merge.label} → {' '.join(merge.children)}")
        scores = [float(s.replace("\u2212", "-")) for s in page.texts(".candidates td:last-child")]
        assert scores[0] == pytest.approx(merge.neural + merge.log_p, abs=0.01) == max(scores)
        assert len(page.all(".node.unmade")) == len(merges) - step
        assert len(page.all("#merges-tree .node.lit")) == len(merge.children)
        page.click("#merges .next")
    page.open(view="merges", text=text, model="recursive")
    assert page.all(".winner") and "no rivals" in page.one("#merges-legend").text


def test_without_a_recursive_model_the_page_takes_the_shipped_one(browser):
    with serving() as plain:
        page = Page(browser, plain.url)
        page.open(view="merges")
        assert page.one("#merges-model").text == "english-recursive"
        assert page.all(".winner") and page.all(".rival")
        assert not page.one("#merges-messages").text
    plain.process.wait()
    page.click("#parse-tab")
    assert "does not answer" in page.one("#parse-messages").text
    browser.get_log("browser")


@pytest.mark.parametrize(
    ("view", "clicks"),
    [
        ("parse", ["#parse-examples :last-child", "#roles", "#fit", ".node:nth-of-type(3)"]),
        ("parse", [".ranks button:last-child"]),
        ("grammar", ["#grammar-examples :nth-child(3)", "#grammar .back", ".entry"]),
        ("merges", ["#merges-examples :last-child", "#merges .next", "#merges .next"]),
    ],
)
def test_a_link_restores_what_is_shown(page, view, clicks):
    def shown():
        marks = page.texts(".match, .chosen, .entry.lit, [aria-pressed=true]")
        return page.one(f"#{view}").text, marks, len(page.all(":checked"))

    page.open(view=view)
    first = shown()
    for selector in clicks:
        page.click(selector)
    link = page.copied_link()
    expected = shown()
    page.open(link)
    assert shown() == expected != first


def test_a_damaged_link_still_opens(page):
    page.open(view="nowhere", model="gone", trees="9.x.-1")
    assert page.labels() and "no model called gone" in page.one("#parse-messages").text
    page.open(view="grammar", step="-3e9x", entry="constructor")
    assert page.one("#grammar .counter").text == "0 / 15"


@pytest.mark.parametrize("view", ["parse", "grammar", "merges"])
def test_every_example_works(page, view):
    page.open(view=view)
    for button in page.all(f"#{view} .examples button"):
        button.click()
        page.settle()
        assert page.all(f"#{view} .tree") and not page.all(".error, .notice")


def test_users_text_stays_text(page):
    quoted = " ".join(f"'{word}'" for word in HOSTILE.split())
    for parameters in (
        {"text": HOSTILE, "pattern": HOSTILE, "model": HOSTILE},
        {"view": "grammar", "rules": f"<img> -> {quoted}", "sentence": HOSTILE},
        {"view": "grammar", "rules": "S -> 'a'\n<img> 'a'", "sentence": HOSTILE},
        {"view": "merges", "text": HOSTILE},
    ):
        page.open(**parameters)
        assert "<img" in page.one("main").text.replace("\n", "").replace(" ", "")
        assert not page.all("main img, main script")
        assert page.browser.execute_script("return window.hit") is None


@pytest.mark.parametrize("width", [360, 1280])
@pytest.mark.parametrize("view", ["parse", "grammar", "merges"])
def test_a_long_sentence_scrolls_within_the_page_and_nothing_overlaps(page, view, width):
    grammar = {"rules": "S -> S S | 'a'", "sentence": "a " * 20}
    page.open(width=width, view=view, text=LONG, step=99, **grammar)
    assert page.browser.execute_script("return document.documentElement.scrollWidth") <= width
    boxes = sorted(page.boxes(".tree text"), key=lambda box: box["left"])
    assert len(boxes) > 10 and min(box["height"] for box in boxes) >= 8
    for place, box in enumerate(boxes):
        for other in boxes[place + 1 :]:
            is_apart = other["top"] >= box["bottom"] or other["bottom"] <= box["top"]
            assert is_apart or other["left"] >= box["right"]


def test_a_notebook_s_table_lights_up_children_without_a_script(page, tmp_path):
    forest = spanwise.Grammar.read(GRAMMARS / "owls.pcfg").parse("owls hunt mice near barns")
    (file := tmp_path / "forest.html").write_text(forest._repr_html_(), "utf-8")
    page.browser.get(file.as_uri())
    page.click("td div", "S 0.00384")
    colours = {
        e.text.split("\n")[0]: e.value_of_css_property("background-color")
        for e in page.all("td div")
    }
    lit = [text for text, colour in colours.items() if colour.startswith("rgba(245")]
    assert lit == ["NP 0.4 / 0.4", "VP 0.0096 / 0.0144"]


def test_the_arcs_are_the_dependencies_that_python_gives(page, parser):
    text = "I ate the steak that we ordered."
    (result,) = parser.parse([text], function_tags=True)
    page.open(text=text)
    assert not page.all(".arcs")
    page.one("#arcs").click()
    basic = page.texts(".arc:not(.enhanced) text")
    assert sorted(basic) == sorted(word.relation for word in result.words())
    assert page.texts(".arc.enhanced text") == ["obj"]
    page.open(text=HOSTILE, arcs="")
    assert "".join(page.texts(".arcs .form")) == HOSTILE.replace(" ", "")
    assert page.browser.execute_script("return window.hit") is None


def test_a_bare_label_that_misses_a_role_gets_a_notice(page):
    page.open(text="The dog chased a cat.", pattern="NP", roles="")
    page.wait(lambda: page.all("#pattern-messages .notice"))
    assert "write @NP" in page.one("#pattern-messages .notice").text
