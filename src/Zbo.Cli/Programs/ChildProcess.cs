using System.ComponentModel;

namespace Zbo.Cli;

/// <summary>One running program, with its standard error drained so that a flood cannot block it.</summary>
internal sealed class ChildProcess : IDisposable
{
    private static readonly TimeSpan Glance = TimeSpan.FromMilliseconds(50);

    private readonly Launch launch;
    private readonly IProcess process;
    private readonly Supervision supervision;
    private readonly (string, string) mark;
    private readonly CancellationTokenRegistration onCancel;
    private readonly Thread drain;
    private readonly ErrorLines errors = new();
    private bool isDisposed, hasFailed;

    public ChildProcess(IReadOnlyList<string> command, IEnumerable<(string Name, string Value)> environment, Supervision supervision)
    {
        BlackBoxException Refusal(string cause) => new($"The command '{Summary.Plain(command[0], 200)}' cannot be started: {cause}.");
        (this.supervision, mark) = (supervision, supervision.Orphans.NewMark());
        var path = Executable.Locate(command[0], supervision.Spec.Folder) ?? throw Refusal("it is not on PATH");
        launch = new(path, [path, .. command.Skip(1)], supervision.Spec.Folder, [.. environment, mark]);
        try
        {
            process = Script.Fault(path) is { } fault ? throw Refusal(fault) : IProcess.Start(launch);
        }
        catch (Win32Exception error)
        {
            throw Refusal(Script.Cause(path, error.NativeErrorCode));
        }

        // The program hears of an interruption only once zbo has stopped taking its answers.
        onCancel = supervision.Cancellation.Register(process.Terminate);
        Output = new LineReader(process.Output, supervision.Spec.LongestLine);
        drain = new Thread(DrainErrors) { IsBackground = true };
        drain.Start();
    }

    public Stream Input => process.Input;

    public LineReader Output { get; }

    /// <summary>Whether helpers may run on after the program, until the run ends. A one-shot program may start a server for its later calls.</summary>
    public bool SparesHelpers { get; set; }

    /// <summary>
    /// The next line of output, or null once the program has ended or the timeout has passed. <paramref name="onQuiet"/>
    /// is called while it waits.
    /// </summary>
    public string? NextLine(RunningTime since, Action? onQuiet = null)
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

            if (!Output.Fill(Glance.Milliseconds))
            {
                // A grandchild may hold the pipe open after the program itself has gone.
                if (hadExited)
                {
                    return null;
                }

                hadExited = WaitForExit(TimeSpan.Zero);
                RequireNoPrompt();
                onQuiet?.Invoke();
            }
        }
    }

    /// <summary>Waits for the program to exit, within the timeout. Null if it has not.</summary>
    public int? ExitCode(RunningTime since)
    {
        while (!WaitForExit(Glance) && !IsOverdue(since))
        {
            supervision.Cancellation.ThrowIfCancellationRequested();
            RequireNoPrompt();
        }

        return process.WaitForExit(TimeSpan.Zero);
    }

    /// <summary>Ends the program after an evaluation that gave no value, and records why, with the last line that was not understood.</summary>
    public double Fail(RunningTime since, string? unread)
    {
        var isLate = IsOverdue(since);
        var code = isLate ? null : process.WaitForExit(TimeSpan.FromSeconds(0.5));
        var fate = isLate ? $"took longer than the timeout of {supervision.Spec.Timeout!.Value.TotalSeconds} s, and was ended"
            : code is null ? "closed its output"
            : code == 0 ? "exited without an answer"
            : $"exited with code {code}";

        // A scheduler signals the program as well as zbo, and may end it first. That is no failure to be recorded.
        supervision.Cancellation.WaitHandle.WaitOne(code is 129 or 130 or 143 ? 500 : 10);
        supervision.Cancellation.ThrowIfCancellationRequested();
        Dispose();
        supervision.ShowFailure(fate, $"The program {fate}.{Reply.Quote(unread)} That counts as a failed evaluation, and it is started again.{Script.Advice(launch)}", errors.Take());
        return EvaluationBatch.Lost;
    }

    /// <summary>What the program has written to standard error lately. Another thread reads that, and gets a moment for the first failure.</summary>
    public string[] TakeErrors()
    {
        drain.Join(hasFailed ? TimeSpan.Zero : Glance);
        hasFailed = true;
        return errors.Take();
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

    public bool WaitForExit(TimeSpan limit) => process.WaitForExit(limit) is not null;

    public void Dispose()
    {
        if (isDisposed)
        {
            return;
        }

        isDisposed = true;
        onCancel.Dispose();
        if (!SparesHelpers)
        {
            process.Kill();
            Orphans.End(mark);
        }

        // A helper that is spared keeps the pipe open.
        drain.Join(SparesHelpers ? 1 : 200);
        CloseInput();
        process.Dispose();
    }

    private void RequireNoPrompt()
    {
        if (process.WantsTerminal)
        {
            process.Kill();
            throw new BlackBoxException("The program asks for input on the terminal, which a black box cannot have. "
                + "Make it run without a prompt: for ssh, use a key and ssh-agent, and accept the host beforehand.");
        }
    }

    private bool IsOverdue(RunningTime since) => since.Read() > supervision.Spec.Timeout;

    private void DrainErrors()
    {
        using var reader = new StreamReader(process.Errors);
        var (chunk, line) = (new char[8192], "");
        for (int read; (read = reader.Read(chunk)) > 0;)
        {
            var parts = (line + new string(chunk, 0, read)).Split('\n');
            line = parts[^1][..Math.Min(300, parts[^1].Length)];
            foreach (var whole in parts.SkipLast(1).TakeLast(20))
            {
                Note(whole.TrimEnd());
            }
        }

        Note(line);
    }

    private void Note(string line)
    {
        errors.Add(line);
        supervision.NoteError(line);
    }
}
