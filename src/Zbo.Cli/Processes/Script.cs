using System.ComponentModel;
using System.Text;

namespace Zbo.Cli;

/// <summary>Says why a script does not run, where the system's own words mislead.</summary>
internal static class Script
{
    private const int NoSuchFile = 2, NotAProgram = 8, NotAllowed = 13;
    private const string LineEnds = "has Windows line ends (CRLF). Save it with Unix ones, for example with dos2unix";

    /// <summary>What is sure to keep a file from starting: a carriage return that would be taken for part of its interpreter's name.</summary>
    public static string? Fault(string path) =>
        !OperatingSystem.IsWindows() && FirstLine(path) is ['#', '!', .., '\r'] line && line.Split(' ')[^1] is not ['-' or '\r', ..] ? "it " + LineEnds : null;

    /// <summary>The cause behind the system's code for a refusal.</summary>
    public static string Cause(string path, int code) => (OperatingSystem.IsWindows() || !File.Exists(path) ? 0 : code) switch
    {
        NotAProgram => "it has no #! line at its very start. Add one, such as #!/bin/sh, or put its interpreter first in the command",
        NotAllowed => $"{new Win32Exception(code).Message}. Make it executable with chmod +x",
        NoSuchFile when FirstLine(path) is ['#', '!', ..] line => $"the interpreter in its line '{Summary.Plain(line.Trim(), 80)}' is not there",
        _ => new Win32Exception(code).Message,
    };

    /// <summary>A sentence for a program that has failed, if it is a shell that was given a script with Windows line ends.</summary>
    public static string Advice(Launch launch) =>
        Path.GetFileName(launch.Path) is "sh" or "bash" or "dash" or "ksh" or "zsh"
            && launch.Arguments.Skip(1).FirstOrDefault(word => FirstLine(Path.Combine(launch.Folder, word)).EndsWith('\r')) is { } script
            ? $" The script {Summary.Plain(script, 200)} {LineEnds}."
            : "";

    private static string FirstLine(string path)
    {
        try
        {
            // A pipe has no length, and opening it could wait for ever.
            if (new FileInfo(path) is not { Exists: true, Length: > 0 })
            {
                return "";
            }

            using var file = File.OpenHandle(path, share: FileShare.ReadWrite);
            var head = new byte[256];
            return Encoding.UTF8.GetString(head, 0, RandomAccess.Read(file, head, 0)).Split('\n')[0];
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            return "";
        }
    }
}
