using Zbo.Reports;

namespace Zbo.Cli;

/// <summary>The files and the exit code that a run leaves.</summary>
internal static class RunOutput
{
    public static FileStream Open(string path)
    {
        try
        {
            return new FileStream(path, FileMode.OpenOrCreate, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new InputException($"{path} cannot be written: {error.Message}");
        }
    }

    /// <summary>Refuses, before a run that may take days, a report that could not be saved after it.</summary>
    public static void RequireWritable(string? report)
    {
        if (report is not null)
        {
            Open(Directory.Exists(report) ? report : report + ".tmp").Dispose();
            File.Delete(report + ".tmp");
        }
    }

    public static void RequireDistinct(params string?[] paths)
    {
        if (paths.Contains(""))
        {
            throw new InputException("A file name is empty.");
        }

        if (paths.OfType<string>().GroupBy(Path.GetFullPath).FirstOrDefault(same => same.Count() > 1) is { } clash)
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
        StopReason.Failed or StopReason.Diverged => ExitCode.Failed,
        _ => ExitCode.Answer,
    };
}
