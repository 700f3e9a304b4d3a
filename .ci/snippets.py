"""Runs the manual's snippets against the packages, and compares what they print with what the pages show.

Usage: snippets.py [--update] PROJECT ZBO FEED VERSION CHECKOUT RELEASE

PROJECT is a C# project that has the packages, and ZBO the installed tool. The snippets of the last release, in RELEASE,
must still run. With --update, the output is written into the pages. docs/changing.md says how a page marks its blocks.
"""

import math
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

is_update = sys.argv[1] == "--update"
project, zbo, feed, version, checkout, release = sys.argv[1 + is_update:]
BLOCK = re.compile(r"^```(?P<fence>[^\n]+)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```\n)?", re.S | re.M)
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:[eE][-+]?\d+)?)")
MARK = "@@ "


def pages_of(root):
    return [page for pattern in ("README.md", "docs/*.md", "src/*/README.md") for page in sorted(Path(root).glob(pattern))]


current = pages_of(checkout)
blocks = {page: list(BLOCK.finditer(page.read_text())) for page in current + ([] if is_update else pages_of(release))}


def programs(language, announce):
    """Each page's lines in a language, with a line before each block that prints its place."""
    for number, own in enumerate(blocks.values()):
        lines = [line for k, block in enumerate(own) if block["fence"] == language for line in (announce % f"{MARK}{number} {k}", *block["code"].splitlines())]
        if lines:
            yield number, lines


def split(lines, pattern):
    return [line for line in lines if re.match(pattern, line)], [line for line in lines if not re.match(pattern, line)]


def output_of(command, **options):
    run = subprocess.run(command, stdout=subprocess.PIPE, text=True, **options)
    if run.returncode:
        sys.exit(f"{run.stdout}\n{command} ended with {run.returncode}.")
    return run.stdout


def by_place(output):
    parts = re.split(rf"^{MARK}(\d+) (\d+)\n", output, flags=re.M)[1:]
    return {(int(number), int(k)): text for number, k, text in zip(parts[::3], parts[1::3], parts[2::3])}


def run_csharp():
    calls = []
    for number, lines in programs("csharp", 'Console.WriteLine("%s");'):
        usings, body = split(lines, r"using [\w.]+;$")
        wrapped = [f"static class Page{number} {{ public static async Task Run() {{", *body, "await Task.Yield(); } }"]
        Path(project, f"Page{number}.cs").write_text("\n".join([*dict.fromkeys(usings), *wrapped]))
        calls.append(f"await Page{number}.Run();\n")
    Path(project, "Program.cs").write_text("".join(calls))
    return by_place(output_of(["dotnet", "run", "--project", project]))


def run_fsharp():
    references, modules = set(), []
    for number, lines in programs("fsharp", 'printfn "%s"'):
        directives, body = split(lines, "#")
        references.update(re.sub(r"(nuget: Zbo[.\w]+)", rf"\1, {version}", line) for line in directives if line.startswith("#r"))
        modules += [f"module Page{number} =", *("    " + line for line in body)]
    Path("snippets.fsx").write_text("\n".join([f'#i "nuget: {feed}"', *references, *modules, ""]))
    return by_place(output_of(["dotnet", "fsi", "snippets.fsx"]))


def run_shell(number, own):
    printed, path = {}, f"{Path(zbo).resolve().parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as folder:
        output_of([Path(zbo).resolve(), "init", folder])
        for k, block in enumerate(own):
            if name := re.search(r"file=(\S+)", block["fence"]):
                Path(folder, name[1]).write_text(block["code"])
            elif block["fence"] == "sh run":
                printed[number, k] = output_of(["bash", "-ec", block["code"]], cwd=folder, env=os.environ | {"PATH": path})
    return printed


def agree(shown, printed):
    """The same words, and numbers that differ by no more than another machine's rounding explains."""
    first, second = NUMBER.split(" ".join(shown.split())), NUMBER.split(" ".join(printed.split()))
    values = [[float(word.replace(",", "")) for word in parts[1::2]] for parts in (first, second)]
    return first[::2] == second[::2] and all(math.isclose(a, b, rel_tol=0.05, abs_tol=5e-4) for a, b in zip(*values))


printed, outdated = run_csharp() | run_fsharp(), False
for number, page in enumerate(current):
    own, text = blocks[page], page.read_text()
    if any(block["fence"] == "sh run" for block in own):
        printed |= run_shell(number, own)
    for k, block in reversed(list(enumerate(own))):
        if block["shown"] is not None and not agree(block["shown"], printed.get((number, k), "nothing, since it was not run")):
            outdated = True
            print(f"{page} shows\n{block['shown']}but its snippet prints\n{printed.get((number, k))}")
            text = text[:block.start("shown")] + printed.get((number, k), "") + text[block.end("shown"):]
    if is_update:
        page.write_text(text)
sys.exit(outdated and not is_update)
