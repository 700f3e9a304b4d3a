using System.Text.Json;

namespace Zbo.Cli;

/// <summary>An earlier run's answer, in a checkpoint or as --json printed it.</summary>
internal static class ResultFile
{
    public static BilevelResult Read(string path)
    {
        if (IsCheckpoint(path))
        {
            return Checkpoint.Read(path);
        }

        try
        {
            return BilevelResult.FromJson(TextFile.Read(path, Limits.ResultFileMegabytes, out _));
        }
        catch (JsonException)
        {
            throw new InputException($"{path} is neither a checkpoint nor one result as --json prints it.");
        }
    }

    // A pipe has no length, and is not opened twice.
    private static bool IsCheckpoint(string path)
    {
        if (new FileInfo(FilePath.Resolve(path)) is not { Exists: true, Length: > 0 })
        {
            return false;
        }

        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        var first = new byte[Frames.Magic.Length];
        file.ReadAtLeast(first, first.Length, throwOnEndOfStream: false);
        return Frames.Magic.SequenceEqual(first);
    }
}
