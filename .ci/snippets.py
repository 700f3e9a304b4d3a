"""Gathers the docs' snippets into a C# project and an F# script, so that they are compiled and run.

Usage: snippets.py PROJECT SCRIPT FEED VERSION CHECKOUT...

A page's snippets of one language continue each other. Those that an earlier checkout has too are run once.
"""

import re
import sys
from pathlib import Path

project, script = map(Path, sys.argv[1:3])
feed, version = sys.argv[3:5]
pages = [page for checkout in sys.argv[5:] for pattern in ("README.md", "docs/*.md", "src/*/README.md") for page in sorted(Path(checkout).glob(pattern))]


def programs(language):
    texts = ("".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)) for page in pages)
    return [text.splitlines() for text in dict.fromkeys(texts) if text]


def split(lines, pattern):
    return [line for line in lines if re.match(pattern, line)], [line for line in lines if not re.match(pattern, line)]


calls = []
for number, lines in enumerate(programs("csharp")):
    usings, body = split(lines, r"using [\w.]+;$")
    wrapped = [f"static class Page{number} {{ public static async Task Run() {{", *body, "await Task.Yield(); } }"]
    (project / f"Page{number}.cs").write_text("\n".join([*dict.fromkeys(usings), *wrapped]))
    calls.append(f"await Page{number}.Run();\n")
(project / "Program.cs").write_text("".join(calls))

references, modules = set(), []
for number, lines in enumerate(programs("fsharp")):
    directives, body = split(lines, "#")
    references.update(re.sub(r"(nuget: Zbo[.\w]+)", rf"\1, {version}", line) for line in directives if line.startswith("#r"))
    modules += [f"module Page{number} =", *("    " + line for line in body)]
script.write_text("\n".join([f'#i "nuget: {feed}"', *references, *modules, ""]))
