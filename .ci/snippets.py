"""Gathers the docs' snippets into a C# project and an F# script, so that the compilers check them.

Usage: snippets.py CHECKOUT PROJECT SCRIPT FEED VERSION

A page's snippets of one language continue each other. The README's C# is run, other C# is compiled, and all F# is run.
"""

import re
import sys
from pathlib import Path

checkout, project, script = map(Path, sys.argv[1:4])
feed, version = sys.argv[4:6]
pages = [checkout / "README.md", *sorted(checkout.glob("docs/*.md")), *sorted(checkout.glob("src/*/README.md"))]


def lines_of(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)).splitlines()


def split(lines, pattern):
    return [line for line in lines if re.match(pattern, line)], [line for line in lines if not re.match(pattern, line)]


references, modules = set(), []
for number, page in enumerate(pages):
    usings, body = split(lines_of(page, "csharp"), r"using [\w.]+;$")
    if body:
        wrapped = [f"static class Page{number} {{ public static async Task Run() {{", *body, "await Task.Yield(); } }"]
        (project / f"Page{number}.cs").write_text("\n".join([*dict.fromkeys(usings), *wrapped]))
    directives, body = split(lines_of(page, "fsharp"), "#")
    references.update(re.sub(r"(nuget: Zbo[.\w]+)", rf"\1, {version}", line) for line in directives if line.startswith("#r"))
    if body:
        modules += [f"module Page{number} =", *("    " + line for line in body)]

(project / "Program.cs").write_text("await Page0.Run();\n")
script.write_text("\n".join([f'#i "nuget: {feed}"', *references, *modules, ""]))
