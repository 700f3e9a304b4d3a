using System.Collections.Concurrent;

namespace Zbo.Cli;

/// <summary>How a problem file says to run its black box.</summary>
internal sealed record ProgramSpec(string[] Upper, string[] Lower, string Folder, bool IsOneShot, TimeSpan? Timeout)
{
    public Constraints UpperConstraints { get; init; } = Constraints.None;

    public Constraints LowerConstraints { get; init; } = Constraints.None;

    /// <summary>The length of the answers of the follower's solver, or 0 if the program has none.</summary>
    public int Answers { get; init; }

    /// <summary>The solver's command, where it is not the lower level's.</summary>
    public string[]? Respond { get; init; }

    /// <summary>Reads x by name, where requests carry it so.</summary>
    public Func<ReadOnlySpan<double>, NamedValues>? Named { get; init; }

    public bool HasLongReplies => UpperConstraints.Count + LowerConstraints.Count + Answers > 0;

    /// <summary>The longest line that is read, which has room for the longest reply.</summary>
    public int LongestLine => Math.Max(Limits.ReplyBytes, Limits.ReplyBytesPerNumber * Answers);
}

/// <summary>What all the processes of a black box share: the limits, the warnings, and the last lines of errors.</summary>
internal sealed class Supervision(ProgramSpec spec, Action<string> warn, CancellationToken cancellation)
{
    // Messages that hold numbers all differ, and must not fill the log.
    private const int MostFailuresShown = 5;

    private readonly ConcurrentDictionary<string, bool> warned = [];
    private readonly ErrorLines errors = new();
    private readonly HashSet<string> shownFailures = [], shownLines = [];

    public ProgramSpec Spec => spec;

    public CancellationToken Cancellation => cancellation;

    public Orphans Orphans { get; } = new();

    /// <summary>How long a program may take over its first answer before the user is told of unflushed output.</summary>
    public TimeSpan SilenceWarning { get; init; } = TimeSpan.FromSeconds(5);

    /// <summary>The latest line of standard output that was not an answer.</summary>
    public string? LastChatter { get; set; }

    /// <summary>The last lines of standard error and the replies that were failures, ready to print, but for those that have been shown.</summary>
    public string TakeErrors()
    {
        lock (shownFailures)
        {
            return ErrorLines.Show([.. errors.Take().Where(shownLines.Add)]);
        }
    }

    public void NoteError(string line) => errors.Add(line);

    /// <summary>Shows a failed evaluation with what the program said of it, since the run may go on and succeed. A failure like an earlier one is not shown.</summary>
    public void ShowFailure(string kind, string message, string[] lines)
    {
        lock (shownFailures)
        {
            if (shownFailures.Count < MostFailuresShown && shownFailures.Add($"{kind}\n{lines.LastOrDefault()}"))
            {
                shownLines.UnionWith(lines);
                warn($"{message}\n{ErrorLines.Show(lines)}".TrimEnd());
            }
        }
    }

    /// <summary>The numbers of a reply. One that reports a failure is shown to the user.</summary>
    public double[] NumbersOf(Reply reply, Level level, string line, ChildProcess from)
    {
        var numbers = reply.Numbers(level, spec, line);
        if (reply.HasNumericError)
        {
            WarnOnce("error", $"The answer '{Summary.Plain(line.Trim(), 80)}' has a number as its error, and its value was used. To report a failure, give the error as text.");
        }

        if (!numbers.All(double.IsFinite) && !Core.Ledger.isRuledOut(numbers[0]))
        {
            var quoted = Summary.Plain(line.Trim(), 200);
            ShowFailure(reply.Error ?? "no number", $"The program answered '{quoted}'. That counts as a failed evaluation.", from.TakeErrors());
        }

        return numbers;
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
