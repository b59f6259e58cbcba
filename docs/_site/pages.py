"""Make what nobody writes for the site: the home page, the reference, examples and plots."""

import ast
import contextlib
import doctest
import inspect
import io
import os
import re
import runpy
import shutil
import tempfile
from pathlib import Path
from unittest import mock

from docutils import nodes
from matplotlib import pyplot
from sphinx.addnodes import pending_xref

import skcalib

DOCS = Path(__file__).parents[1]
ROOT, GENERATED = DOCS.parent, DOCS / "generated"
LINK = re.compile(r"\[([^\]]*)\]\((?!\w+:)([^)#\s]+)([^)\s]*)\)")
SESSION = re.compile(r"^```pycon\n(.*?)^```\n", re.MULTILINE | re.DOTALL)
EXPORTED = [getattr(skcalib, name) for name in skcalib.__all__]
MODULES = [skcalib, *filter(inspect.ismodule, EXPORTED)]
# Each public name's full path. The top level comes last, since its page wins for a name in both.
PUBLIC = {name: f"{module.__name__}.{name}" for module in MODULES[::-1] for name in module.__all__}


def write_reference():
    """List each public module's `__all__`; autosummary then makes a page for every name."""
    for module in MODULES:
        title = module.__name__
        lines = [title, "=" * len(title), "", f".. automodule:: {title}", ""]
        lines += [".. autosummary::", "   :toctree: names", "   :signatures: none", ""]
        for name in module.__all__:
            member = getattr(module, name)
            is_repeat = module is not skcalib and any(member is other for other in EXPORTED)
            if not inspect.ismodule(member) and not is_repeat:
                lines.append(f"   {name}")
        if lines[-1]:
            (GENERATED / "api" / f"{title}.rst").write_text("\n".join(lines) + "\n", "utf-8")


def write_example(path):
    """Run an example, and set its output and plots under its code."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        mock.patch.object(pyplot, "show"),
    ):
        runpy.run_path(str(path), run_name="__main__")
    source = path.read_text("utf-8")
    tree = ast.parse(source)
    code = "\n".join(source.splitlines()[tree.body[0].end_lineno :]).strip()
    parts = [f"# {path.stem.replace('_', ' ').capitalize()}", ast.get_docstring(tree)]
    parts += [f"From a clone, run `python examples/{path.name}`.", f"```python\n{code}\n```"]
    parts += ["## Output", f"```text\n{printed.getvalue().rstrip()}\n```"]
    for number in pyplot.get_fignums():
        picture = f"{path.stem}_{number}.png"
        pyplot.figure(number).savefig(GENERATED / "examples" / picture, dpi=120)
        parts.append(f"![Plot {number} of this example]({picture})")
    pyplot.close("all")
    (GENERATED / "examples" / f"{path.stem}.md").write_text("\n\n".join(parts) + "\n", "utf-8")


def add_tutorial_plots(text):
    """Run the tutorial's code, and set each plot under the block that draws it."""
    namespace = {}

    def run(block):
        with contextlib.chdir(ROOT), contextlib.redirect_stdout(io.StringIO()):
            for example in doctest.DocTestParser().get_examples(block[1]):
                exec(example.source, namespace)
        pictures = ""
        for number in pyplot.get_fignums():
            picture = f"generated/tutorial_{block.start()}_{number}.png"
            pyplot.figure(number).savefig(DOCS / picture, dpi=90)
            pictures += f"\n![The plot that this code draws]({picture})\n"
        pyplot.close("all")
        return block[0] + pictures

    return SESSION.sub(run, text)


def generate(app, config):
    shutil.rmtree(GENERATED, ignore_errors=True)
    for folder in ("api", "examples"):
        (GENERATED / folder).mkdir(parents=True)
    write_reference()
    pyplot.switch_backend("agg")
    for path in sorted((ROOT / "examples").glob("*.py")):
        write_example(path)


def relink(text, written_in, shown_in):
    """Turn links between the repository's files into links between the site's pages."""

    def replace(link):
        target = (written_in / link[2]).resolve()
        if target == ROOT / "README.md":
            target = DOCS / "index.md"
        elif target.parent == ROOT / "examples" and target.exists():
            target = GENERATED / "examples" / f"{target.stem}.md"
        elif target.is_dir():
            return link[1]
        elif not target.exists():
            return link[0]
        return f"[{link[1]}]({Path(os.path.relpath(target, shown_in)).as_posix()}{link[3]})"

    return LINK.sub(replace, text)


def read_page(app, name, source):
    if name == "index":
        source[0] = relink((ROOT / "README.md").read_text("utf-8"), ROOT, DOCS) + "\n" + source[0]
    elif not name.startswith("generated/"):
        folder = (DOCS / name).parent
        source[0] = relink(source[0], folder, folder)
    if name == "tutorial":
        source[0] = add_tutorial_plots(source[0])
    # Only doctest needs the blank line that ends an example.
    source[0] = SESSION.sub(lambda block: f"```pycon\n{block[1].rstrip()}\n```\n", source[0])


def link_names(app, doctree):
    """Link each public name that a written page mentions to its page in the reference."""
    if app.env.docname.startswith("generated/"):
        return
    for literal in list(doctree.findall(nodes.literal)):
        name = re.fullmatch(r"(\w+)(\(.*\))?", literal.astext())
        if name and name[1] in PUBLIC and isinstance(literal.parent, nodes.paragraph):
            link = pending_xref(refdomain="py", reftype="obj", reftarget=PUBLIC[name[1]])
            literal.replace_self(link)
            link += literal


def hide_private_signature(app, what, name, member, options, signature, returns):
    """Show no constructor for a class with private arguments, which is only ever returned."""
    return ("", None) if what == "class" and re.search(r"[( ]_\w", signature or "") else None


def setup(app):
    app.connect("config-inited", generate)
    app.connect("source-read", read_page)
    app.connect("doctree-read", link_names)
    app.connect("autodoc-process-signature", hide_private_signature)
    return {"parallel_read_safe": True}
