using System.CommandLine;

namespace Zbo.Cli;

internal static class ReportCommand
{
    private static readonly Argument<string> Source = new("checkpoint") { Description = "A checkpoint, of a finished run or of one that goes on." };
    private static readonly Option<string?> Output = new("--report", "--output", "-o") { Description = "The page to write; by default the checkpoint's name with .html.", HelpName = "file" };

    public static Command Definition() => new("report", "Write an HTML report from a checkpoint.") { Source, Output };

    public static int Run(ParseResult given, CancellationToken cancellation)
    {
        var source = given.GetValue(Source)!;
        var page = given.GetValue(Output) ?? Path.ChangeExtension(source, ".html");
        RunOutput.RequireDistinct(source, page);
        var result = Checkpoint.Read(source);
        RunOutput.RequireWritable(page);
        Console.WriteLine(result);
        RunOutput.SaveReport(result, page);
        return ExitCode.Answer;
    }
}
