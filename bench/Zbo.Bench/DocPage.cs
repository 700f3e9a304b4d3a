using System.Text.RegularExpressions;

namespace Zbo.Bench;

/// <summary>Puts a benchmark's Markdown into the manual, with the commit that it measured.</summary>
internal static class DocPage
{
    private static readonly string Page = Path.Combine("docs", "evaluations.md");

    /// <summary>Shows the lines as they come, and then writes them between the page's marks for <paramref name="name"/>.</summary>
    public static void Write(string name, IEnumerable<string> lines)
    {
        var marks = new Regex($"(?<=<!-- bench {name} -->\n).*?(?=<!-- end -->)", RegexOptions.Singleline);
        if (!File.Exists(Page) || !marks.IsMatch(File.ReadAllText(Page)))
        {
            throw new InvalidOperationException($"{Page} has no place for \"{name}\". Run this from the repository's root.");
        }

        var commit = Git("log", "-1", "--format=%h") + (Git("status", "--porcelain") is "" ? "" : " with changes");
        var table = string.Join('\n', Show(lines));
        File.WriteAllText(Page, marks.Replace(File.ReadAllText(Page), _ => $"{table}\n\nFrom `dotnet fsi build.fsx bench {name}`, at commit {commit}.\n"));
    }

    public static List<string> Show(IEnumerable<string> lines)
    {
        List<string> shown = [];
        foreach (var line in lines)
        {
            Console.WriteLine(line);
            shown.Add(line);
        }

        return shown;
    }

    private static string Git(params string[] arguments) => Processes.Run(["git", .. arguments, "--", "src", "bench"]).Output;
}
