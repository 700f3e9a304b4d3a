using Zbo.Reports;

namespace Zbo.Cli;

/// <summary>The files and the exit code that a run leaves.</summary>
internal static class RunOutput
{
    /// <summary>Refuses, before a run that may take days, a report that could not be saved after it.</summary>
    public static void RequireWritable(string? report)
    {
        if (report is not null)
        {
            Writing(report, () =>
            {
                PageFile.RequireWritable(report);
                return report;
            });
        }
    }

    /// <summary>A run under its progress line. One that its black box has ended gives the answer so far.</summary>
    public static BilevelResult Watched(Func<BilevelResult> run, Func<RunStatus> status)
    {
        try
        {
            return Terminal.WithProgress(run, status);
        }
        catch (SolveException error)
        {
            return error.PartialResult with { Advice = error.InnerException!.Message };
        }
    }

    /// <summary>Prints a run's result and saves its report, each whether or not the other can be. Gives the exit code.</summary>
    public static int Finish(BilevelResult result, object printed, string? report)
    {
        var isPrinted = Terminal.TryPrint(printed);
        SaveReport(result, report);
        return isPrinted ? CodeFor(result) : ExitCode.Failed;
    }

    /// <summary>The result for standard output. Errors and warnings that standard error has shown are not repeated for a person.</summary>
    public static object Shown(BilevelResult result, bool isJson)
    {
        var hasFailed = CodeFor(result) == ExitCode.Failed;
        if (hasFailed)
        {
            Terminal.Say("Error: " + result.Advice);
        }

        if (isJson)
        {
            result.Warnings.ToList().ForEach(Terminal.Warn);
            return result.ToJson();
        }

        return result with
        {
            Advice = result.StopReason == StopReason.Infeasible ? "The nearest to feasible:" : hasFailed ? "The answer before that:" : result.Advice,
            Warnings = [.. result.Warnings.Where(warning => !Terminal.HasWarned(warning))],
        };
    }

    public static void RequireDistinct(params string?[] paths)
    {
        if (paths.Contains(""))
        {
            throw new InputException("A file name is empty.");
        }

        if (paths.OfType<string>().Where(path => path != "/dev/null" && !OutputFile.IsOpenStream(path)).GroupBy(FilePath.Resolve).FirstOrDefault(same => same.Count() > 1) is { } clash)
        {
            throw new InputException($"{clash.First()} is named for two purposes, and one would overwrite the other.");
        }
    }

    public static void SaveReport(BilevelResult result, string? path)
    {
        if (path is not null)
        {
            Report.Save(result, path);
            Terminal.Say($"The report is in {path}.");
        }
    }

    public static int CodeFor(BilevelResult result) => result.StopReason switch
    {
        StopReason.Cancelled => ExitCode.Interrupted,
        StopReason.Failed or StopReason.Diverged or StopReason.Infeasible => ExitCode.Failed,
        _ => ExitCode.Answer,
    };

    /// <summary>Opens an output, and turns a refusal into the user's mistake.</summary>
    public static T Writing<T>(string path, Func<T> open)
    {
        try
        {
            return open();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new InputException($"{path} cannot be written: {error.Message}");
        }
    }
}
