namespace Zbo.Cli;

/// <summary>Finds the file that a command names.</summary>
internal static class Executable
{
    /// <summary>
    /// A path is relative to the problem's folder. A bare name is looked up on PATH, and only then in the problem's
    /// folder and the current one. Null if there is none.
    /// </summary>
    public static string? Locate(string command, string folder)
    {
        var names = OperatingSystem.IsWindows() ? new[] { command, command + ".exe" } : [command];
        if (command.Contains('/') || command.Contains(Path.DirectorySeparatorChar))
        {
            return FilePath.From(folder, command);
        }

        var searched = (Environment.GetEnvironmentVariable("PATH") ?? "/usr/bin:/bin").Split(Path.PathSeparator, StringSplitOptions.RemoveEmptyEntries);
        return searched.Append(folder).Append(Environment.CurrentDirectory)
            .SelectMany(place => names.Select(name => Path.GetFullPath(Path.Combine(place, name), folder)))
            .FirstOrDefault(CanRun);
    }

    private static bool CanRun(string path)
    {
        const UnixFileMode AnyExecute = UnixFileMode.UserExecute | UnixFileMode.GroupExecute | UnixFileMode.OtherExecute;
        try
        {
            return File.Exists(path) && (OperatingSystem.IsWindows() || (File.GetUnixFileMode(path) & AnyExecute) != 0);
        }
        catch (IOException)
        {
            // A link to nothing.
            return false;
        }
    }
}
