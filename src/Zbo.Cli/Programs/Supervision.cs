using System.Collections.Concurrent;

namespace Zbo.Cli;

/// <summary>How a problem file says to run its black box.</summary>
internal sealed record ProgramSpec(string[] Upper, string[] Lower, string Folder, bool IsOneShot, TimeSpan? Timeout);

/// <summary>What all the processes of a black box share: the limits, the warnings, and the last lines of errors.</summary>
internal sealed class Supervision(ProgramSpec spec, Action<string> warn, CancellationToken cancellation)
{
    private const int KeptLines = 10;

    private readonly ConcurrentDictionary<string, bool> warned = [];
    private readonly Queue<string> errors = new();

    public ProgramSpec Spec => spec;

    public CancellationToken Cancellation => cancellation;

    /// <summary>How long a program may take over its first answer before the user is told of unflushed output.</summary>
    public TimeSpan SilenceWarning { get; init; } = TimeSpan.FromSeconds(5);

    /// <summary>The latest line of standard output that was not an answer.</summary>
    public string? LastChatter { get; set; }

    /// <summary>The last lines of standard error and what became of the program, ready to print.</summary>
    public string LastErrors
    {
        get
        {
            lock (errors)
            {
                return errors.Count == 0 ? "" : "The program's last error lines:" + string.Concat(errors.Select(line => "\n  " + line));
            }
        }
    }

    public void NoteError(string line)
    {
        lock (errors)
        {
            errors.Enqueue(Terminal.Plain(line, 300));
            if (errors.Count > KeptLines)
            {
                errors.Dequeue();
            }
        }
    }

    public bool HasWarned(string kind) => warned.ContainsKey(kind);

    /// <summary>Warns of each kind of trouble the first time only.</summary>
    public void WarnOnce(string kind, string message)
    {
        if (warned.TryAdd(kind, true))
        {
            warn(message);
        }
    }
}
