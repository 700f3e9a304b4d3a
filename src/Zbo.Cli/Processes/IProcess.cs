namespace Zbo.Cli;

/// <summary>What to start: a full path, its arguments with its own name first, its folder, and variables to add to zbo's own.</summary>
internal sealed record Launch(string Path, IReadOnlyList<string> Arguments, string Folder, IEnumerable<(string Name, string Value)> Environment);

/// <summary>A process in a group of its own, which the terminal's Ctrl+C does not reach.</summary>
internal interface IProcess : IDisposable
{
    Stream Input { get; }

    Stream Output { get; }

    Stream Errors { get; }

    /// <summary>Whether the latest wait found it suspended for using the terminal, from which nothing would wake it.</summary>
    bool WantsTerminal => false;

    /// <summary>Starts a process.</summary>
    /// <exception cref="System.ComponentModel.Win32Exception">The system refused.</exception>
    static IProcess Start(Launch launch) => OperatingSystem.IsWindows() ? new WindowsProcess(launch) : PosixProcess.Watched(launch);

    /// <summary>The exit code, or null if the process still runs after the wait. A signal gives 128 plus its number.</summary>
    int? WaitForExit(TimeSpan limit);

    /// <summary>Asks the process and its helpers to end, where the system has a way to ask.</summary>
    void Terminate();

    /// <summary>Ends the process and its helpers.</summary>
    void Kill();
}
