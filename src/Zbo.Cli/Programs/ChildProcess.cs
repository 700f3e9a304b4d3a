using System.ComponentModel;
using System.Diagnostics;

namespace Zbo.Cli;

/// <summary>One running program, with its standard error drained so that a flood cannot block it.</summary>
internal sealed class ChildProcess : IDisposable
{
    private readonly Process process;
    private readonly Supervision supervision;
    private readonly Thread drain;
    private volatile bool isDisposed;

    public ChildProcess(IReadOnlyList<string> command, IEnumerable<(string Name, string Value)> environment, Supervision supervision)
    {
        this.supervision = supervision;
        var start = new ProcessStartInfo(Locate(command[0], supervision.Spec.Folder), command.Skip(1))
        {
            WorkingDirectory = supervision.Spec.Folder,
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        foreach (var (name, value) in environment)
        {
            start.Environment[name] = value;
        }

        try
        {
            process = Process.Start(start)!;
        }
        catch (Win32Exception error)
        {
            throw new BlackBoxException($"The command '{Terminal.Plain(command[0], 200)}' cannot be started: {new Win32Exception(error.NativeErrorCode).Message}.");
        }

        (Input, Output) = (process.StandardInput.BaseStream, new LineReader(process.StandardOutput.BaseStream));
        drain = new Thread(DrainErrors) { IsBackground = true };
        drain.Start();
    }

    public Stream Input { get; }

    public LineReader Output { get; }

    /// <summary>
    /// The next line of output, or null once the program has ended or the timeout has passed. <paramref name="onQuiet"/>
    /// is called while it waits.
    /// </summary>
    public string? NextLine(long since, Action? onQuiet = null)
    {
        for (var hadExited = false; ;)
        {
            if (Output.Take() is { } line)
            {
                return line;
            }

            supervision.Cancellation.ThrowIfCancellationRequested();
            if (Output.IsAtEnd || IsOverdue(since))
            {
                return null;
            }

            if (!Output.Fill(50))
            {
                // A grandchild may hold the pipe open after the program itself has gone.
                if (hadExited)
                {
                    return null;
                }

                hadExited = process.HasExited;
                onQuiet?.Invoke();
            }
        }
    }

    /// <summary>Waits for the program to exit, within the timeout. Null if it has not.</summary>
    public int? ExitCode(long since)
    {
        while (!process.WaitForExit(50))
        {
            supervision.Cancellation.ThrowIfCancellationRequested();
            if (IsOverdue(since))
            {
                return null;
            }
        }

        return process.ExitCode;
    }

    /// <summary>Ends the program after an evaluation that gave no value, and records why.</summary>
    public double Fail(long since)
    {
        var isLate = IsOverdue(since);
        var hasExited = !isLate && process.WaitForExit(500);
        var fate = isLate ? $"took longer than the timeout of {supervision.Spec.Timeout!.Value.TotalSeconds} s, and was ended"
            : !hasExited ? "closed its output"
            : process.ExitCode == 0 ? "exited without an answer"
            : $"exited with code {process.ExitCode}";

        // Ctrl+C reaches the program too, and may end it first. That is no failure to be recorded.
        if (hasExited)
        {
            supervision.Cancellation.WaitHandle.WaitOne(process.ExitCode is 130 or 143 ? 500 : 10);
        }

        supervision.Cancellation.ThrowIfCancellationRequested();
        Dispose();
        supervision.NoteError($"(the program {fate})");
        supervision.WarnOnce(isLate ? "timeout" : "exit", $"The program {fate}. That counts as a failed evaluation, and it is started again.");
        return double.NaN;
    }

    public void CloseInput()
    {
        try
        {
            Input.Dispose();
        }
        catch (IOException)
        {
            // It has gone already.
        }
    }

    public bool WaitForExit(TimeSpan limit) => process.WaitForExit(limit);

    public void Dispose()
    {
        if (isDisposed)
        {
            return;
        }

        isDisposed = true;
        if (!process.HasExited)
        {
            process.Kill(entireProcessTree: true);
            process.WaitForExit(2000);
        }

        drain.Join(200);
        CloseInput();
        process.StandardOutput.Dispose();
        process.Dispose();
    }

    // The runtime would look for a relative path in zbo's folder, not in the problem file's.
    private static string Locate(string program, string folder) =>
        program.Contains('/') || program.Contains(Path.DirectorySeparatorChar) ? Path.GetFullPath(program, folder) : program;

    private bool IsOverdue(long since) => Stopwatch.GetElapsedTime(since) > supervision.Spec.Timeout;

    private void DrainErrors()
    {
        using var errors = process.StandardError;
        var (chunk, line) = (new char[8192], "");
        for (int read; (read = errors.Read(chunk)) > 0;)
        {
            var parts = (line + new string(chunk, 0, read)).Split('\n');
            line = parts[^1][..Math.Min(300, parts[^1].Length)];
            foreach (var whole in parts.SkipLast(1).TakeLast(20).Where(part => !string.IsNullOrWhiteSpace(part)))
            {
                supervision.NoteError(whole.TrimEnd());
            }
        }

        if (line.Length > 0)
        {
            supervision.NoteError(line);
        }
    }
}
