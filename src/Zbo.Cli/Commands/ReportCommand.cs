using System.CommandLine;

namespace Zbo.Cli;

internal static class ReportCommand
{
    private static readonly Argument<string> Source = new("checkpoint") { Description = "A checkpoint, of a finished run or of one that goes on." };
    private static readonly Option<string?> Output = new("--report", "--output", "-o") { Description = "The page to write; by default the checkpoint's name with .html.", HelpName = "file" };
    private static readonly Option<bool> Json = new("--json") { Description = "Print the result as one JSON object, and write a page only if one is named." };

    public static Command Definition() => new("report", "Write an HTML report from a checkpoint.") { Source, Output, Json };

    public static int Run(ParseResult given, CancellationToken cancellation)
    {
        var source = given.GetValue(Source)!;
        var page = given.GetValue(Output) ?? (given.GetValue(Json) ? null : Path.ChangeExtension(source, ".html"));
        RunOutput.RequireDistinct(source, page);
        var result = Checkpoint.Read(source);
        RunOutput.RequireWritable(page);
        var isPrinted = Terminal.TryPrint(given.GetValue(Json) ? result.ToJson() : result);
        RunOutput.SaveReport(result, page);
        return isPrinted ? ExitCode.Answer : ExitCode.Failed;
    }
}
