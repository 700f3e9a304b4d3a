using System.Text.RegularExpressions;

namespace Zbo.Reports;

/// <summary>Writes a page without harm to what its path names.</summary>
internal static partial class PageFile
{
    /// <summary>Replaces a file only once the new one is whole. Writes through a link, and into a pipe or a device.</summary>
    public static void Write(string path, string text)
    {
        if (IsWrittenInPlace(path))
        {
            using var stream = new StreamWriter(OutputFile.Open(path, out _));
            stream.Write(text);
            return;
        }

        Draft(path, (draft, real) =>
        {
            File.WriteAllText(draft, text);
            if (!OperatingSystem.IsWindows() && File.Exists(real))
            {
                File.SetUnixFileMode(draft, File.GetUnixFileMode(real));
            }

            File.Move(draft, real, overwrite: true);
        });
    }

    /// <summary>Throws if the page could not be written. A pipe is not tried, since closing it would end its reader.</summary>
    public static void RequireWritable(string path)
    {
        if (Directory.Exists(path))
        {
            throw new IOException("it is a folder.");
        }

        if (!IsWrittenInPlace(path))
        {
            Draft(path, (draft, _) => File.WriteAllText(draft, ""));
        }
    }

    // Every release's page has this rule in its style.
    [GeneratedRegex(@"\A<!DOCTYPE html>.*?<style>.*?\.verdict \{.*?\.Converged\b", RegexOptions.Singleline)]
    private static partial Regex Opening();

    // Pipes and devices have no length, and an empty file has nothing to lose.
    private static bool IsWrittenInPlace(string path) => OutputFile.IsOpenStream(path) || new FileInfo(FilePath.Resolve(path)) is { Exists: true, Length: 0 };

    private static void Draft(string path, Action<string, string> use)
    {
        OutputFile.RequireReplaceable(path, "report", Opening());
        var real = FilePath.Resolve(path);
        var folder = Path.GetDirectoryName(real)!;
        var draft = Directory.Exists(folder) ? Path.Join(folder, $".zbo-{Path.GetRandomFileName()}") : throw new DirectoryNotFoundException($"there is no folder {folder}.");
        try
        {
            use(draft, real);
        }
        finally
        {
            File.Delete(draft);
        }
    }
}
