using System.Diagnostics;

namespace Zbo.Bench;

/// <summary>Starts this program, or the tool beside it, as a process of its own.</summary>
internal static class Processes
{
    public static string[] Bench(params string[] arguments) => ["dotnet", Path.Combine(AppContext.BaseDirectory, "Zbo.Bench.dll"), .. arguments];

    public static string[] Tool(params string[] arguments) => ["dotnet", Path.Combine(AppContext.BaseDirectory, "Zbo.Cli.dll"), .. arguments];

    public static Process Start(string[] command) =>
        Process.Start(new ProcessStartInfo(command[0], command[1..]) { RedirectStandardInput = true, RedirectStandardOutput = true })!;

    public static (string Output, double Seconds) Run(string[] command)
    {
        var started = Stopwatch.GetTimestamp();
        using var process = Start(command);
        var output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        return process.ExitCode == 0
            ? (output.Trim(), Stopwatch.GetElapsedTime(started).TotalSeconds)
            : throw new InvalidOperationException($"{string.Join(' ', command)} exited with {process.ExitCode}.");
    }
}
