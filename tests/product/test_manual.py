"""Check that the manual's examples run, its links resolve and its lists are complete."""

import inspect
import re
import shlex
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

import nornir_monplace
from nornir_monplace.cli.main import app
from nornir_monplace.model.active_policy import ActivePolicy
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.settings import DeviceSettings, InterfaceSettings
from nornir_monplace.platforms.registry import load_platforms

ROOT = Path(__file__).parents[2]
DOCS = sorted(ROOT.glob("docs/**/*.md"))
PAGES = {page.name: page for page in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *DOCS)}
POLICY_MODELS = (Policy, PassivePolicy, ActivePolicy, DeviceSettings, InterfaceSettings)


def read_page(name):
    return PAGES[name].read_text(encoding="utf-8")


def list_examples(name):
    fences = (token for token in MarkdownIt().parse(read_page(name)) if token.type == "fence")
    return [
        fence
        for fence in fences
        if fence.info in ("console", "python") or get_fence_file_name(fence)
    ]


def get_fence_file_name(fence):
    """A block that starts ```csv links.csv is saved under that name."""
    return fence.info.partition(" ")[2]


@pytest.mark.parametrize("name", [name for name in PAGES if list_examples(name)])
def test_the_examples_run_in_order(name, beside_example, monplace, monkeypatch):
    monkeypatch.setattr("nornir_monplace.review.review._CURVE_S", 0.1)
    monkeypatch.setenv("COLUMNS", "120")  # the width at which the manual shows tables
    names = {}
    for fence in list_examples(name):
        if get_fence_file_name(fence):
            (beside_example / get_fence_file_name(fence)).parent.mkdir(exist_ok=True)
            (beside_example / get_fence_file_name(fence)).write_text(
                fence.content, encoding="utf-8"
            )
        elif fence.info == "python":
            exec(compile("\n" * (fence.map[0] + 1) + fence.content, name, "exec"), names)
        else:
            run_console(fence.content, monplace)


def run_cat(source, *redirection):
    """Emulate `cat SOURCE` and `cat SOURCE >> TARGET`. Return the exit code, stdout and stderr."""
    text = Path(source).read_text(encoding="utf-8")
    if not redirection:
        return 0, text, ""
    operator, target = redirection
    assert operator == ">>"
    with Path(target).open("a", encoding="utf-8") as file:
        file.write(text)
    return 0, "", ""


def run_console(text, monplace):
    """Run each `$ monplace` or `$ cat` line. The lines after one must be in its output."""
    for step in re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        line, *expected_lines = step.splitlines()
        program, *arguments = shlex.split(line, comments=True)
        expected = re.search(r"# exits (\d)", line)
        code, out, err = {"monplace": monplace, "cat": run_cat}[program](*arguments)
        assert code == (int(expected[1]) if expected else 0), f"{line}\n{err}"
        printed = " ".join((out + err).split())
        for part in filter(None, (" ".join(row.split()) for row in expected_lines if row != "...")):
            assert part in printed, f"{line}\n{out}{err}"


@pytest.mark.parametrize("name", PAGES)
def test_links_resolve(name):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", read_page(name)):
        path, _, anchor = target.partition("#")
        page = PAGES[name].parent / path if path else PAGES[name]
        assert page.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (
            "README.md",
            [page.relative_to(ROOT).as_posix() for page in DOCS],
        ),
        ("commands.md", [f"`{command.name}" for command in app.registered_commands]),
        ("python.md", [f"`{name}" for name in nornir_monplace.__all__]),
        (
            "policy.md",
            [f"`{k}`" for m in POLICY_MODELS for k in m.model_fields],
        ),
    ],
)
def test_page_lists_every_name(name, words):
    assert [word for word in words if word not in read_page(name)] == []


def test_no_two_pages_share_a_name():
    assert set(DOCS) <= set(PAGES.values())


def is_literal_default(default):
    return default is inspect.Parameter.empty or isinstance(
        default, int | float | str | tuple | None
    )


def format_documented_signature(function):
    """Return `function`'s signature without types, with `...` for non-literal defaults."""
    parameters = [
        p.replace(annotation=p.empty, default=p.default if is_literal_default(p.default) else ...)
        for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def test_each_public_function_is_shown_with_its_real_arguments():
    public = {name: getattr(nornir_monplace, name) for name in nornir_monplace.__all__}
    real = {
        name: format_documented_signature(f) for name, f in public.items() if inspect.isfunction(f)
    }
    documented = re.findall(r"`([a-z_]+)(\([^`]*\))`", read_page("python.md"))

    assert sorted(documented) == sorted(real.items())


def test_the_architecture_names_every_package():
    package = ROOT / "nornir_monplace"
    parts = [*package.glob("*/__init__.py"), *package.glob("*/*/__init__.py")]
    directories = {part.parent for part in parts} - {
        package / "platforms" / name for name in load_platforms()
    }

    assert [
        f for f in sorted(directories) if f"`{f.name}/`" not in read_page("architecture.md")
    ] == []
