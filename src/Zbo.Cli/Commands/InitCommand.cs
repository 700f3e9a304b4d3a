using System.CommandLine;

namespace Zbo.Cli;

internal static class InitCommand
{
    private static readonly string[] Templates = ["problem.toml", "model.py"];
    private static readonly Argument<string> Folder = new("folder") { Description = "Where to write.", DefaultValueFactory = _ => "." };

    public static Command Definition() => new("init", "Write a commented problem file and a black box in Python to start from.") { Folder };

    public static int Run(ParseResult given, CancellationToken cancellation)
    {
        var folder = given.GetValue(Folder)!;
        string PathOf(string name) => folder == "." ? name : Path.Combine(folder, name);
        if (Templates.Select(PathOf).FirstOrDefault(Path.Exists) is { } taken)
        {
            throw new InputException($"{taken} is there already, so nothing was written. Give another folder.");
        }

        Directory.CreateDirectory(folder);
        foreach (var name in Templates)
        {
            using var template = new StreamReader(typeof(InitCommand).Assembly.GetManifestResourceStream(name)!);
            var text = template.ReadToEnd();
            File.WriteAllText(PathOf(name), OperatingSystem.IsWindows() ? text.Replace("\"python3\"", "\"python\"") : text);
        }

        var problem = PathOf(Templates[0]);
        Console.WriteLine($"Wrote {problem} and {PathOf(Templates[1])}. Next:\n  zbo check {problem}\n  zbo solve {problem}");
        return ExitCode.Answer;
    }
}
