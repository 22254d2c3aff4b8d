"""The manual's code and the examples run, each in a fresh process and folder, and print what is shown."""

import re
from urllib.parse import unquote

import pytest
from manual import FENCE, GALLERY, PAGES, ROOT, agrees, code_of, output_of, outputs, run, run_page

import hyal

RELEASED = sorted(ROOT.glob("tests/samples/manual_*/*.md"))


def prose_of(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


def printed(done):
    extras = "matplotlib|casadi|cma|dask|distributed|pandas|pyomo"
    if missing := re.search(rf"No module named '({extras})'", done.stderr):
        pytest.importorskip(missing[1])
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name)
def test_a_pages_code_prints_what_it_shows(page, tmp_path):
    for block, text in outputs(page, printed(run_page(page, tmp_path))):
        assert agrees(block[2], text), f"The page shows\n{block[2]}but its code prints\n{text}"


@pytest.mark.parametrize("page", RELEASED, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_the_code_of_a_released_manual_still_runs(page, tmp_path):
    assert code_of(page)
    printed(run_page(page, tmp_path))


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda example: example.name)
def test_an_example_prints_and_draws_what_the_gallery_shows(example, tmp_path):
    text = printed(run(example, tmp_path))
    assert agrees(output_of(example)[2], text), text
    assert (tmp_path / f"{example.stem}.png").read_bytes().startswith(b"\x89PNG")
    assert f"(pictures/{example.stem}.png)" in GALLERY.read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "true"),
    [
        ("success: f = 12.5001, x = [1e-09 2.], 9 evaluations in 30 ms\nmore\nend", True),
        ("success: f = 12.6, x = [0 2], 9 evaluations in 1 s end", False),
        ("failure: f = 12.5, x = [0 2], 9 evaluations in 1 s end", False),
        ("success: f = 12.5, x = [0 2], 9 evaluations in 1 s end and more", False),
        ("", False),
    ],
)
def test_shown_output_may_differ_in_effort_and_last_digits_only(text, true):
    assert agrees("success: f = 12.5, x = [0. 2.], 1,200 evaluations in 0.1 s\n...\nend", text) == true


def test_the_catalogue_lists_each_problem_with_its_size_and_optimum():
    rows = re.findall(
        r"^\| `(\w+)` \|( \d+ \| \d.*)", (ROOT / "docs/catalogue.md").read_text("utf-8"), re.MULTILINE
    )
    for name, cells in rows:
        problem = hyal.make("problem", name)
        _, eq, ineq = problem.evaluate((problem.lower + problem.upper) / 2)
        *sizes, optimum = cells.split("|")[:4]
        assert [*map(int, sizes)] == [problem.lower.size, len(eq), len(ineq)], name
        if problem.optimum is not None:
            assert float(optimum) == pytest.approx(problem.optimum.fun, rel=1e-6), name
    registered = re.findall(r"^(\w+) =", (ROOT / "registry/problems.toml").read_text("utf-8"), re.MULTILINE)
    assert sorted(name for name, _ in rows) == sorted(registered)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    prose, broken = re.sub(r"`[^`\n]*`", "", prose_of(page)), []
    for link in re.findall(r"\]\(([^)\s]+)", prose) + re.findall(r'(?:src|href)="([^"]+)"', prose):
        if not re.match(r"\w+:", link):
            file, _, anchor = unquote(link).partition("#")
            target = page.parent / file if file else page
            if not target.exists() or (
                anchor and target.suffix == ".md" and anchor not in anchors_of(target)
            ):
                broken.append(link)
    assert not broken
