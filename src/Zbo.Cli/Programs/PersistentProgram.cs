using System.Diagnostics;

namespace Zbo.Cli;

/// <summary>A program that is started once and answers one request a line. If it dies, it is started again.</summary>
internal sealed class PersistentProgram(string[] command, (string Name, string Value)[] environment, Supervision supervision) : IProgram
{
    // A request that fits the pipe is written at once. A longer one could block while the program blocks on its output.
    private const int FitsPipe = 4096;

    // An answer that is still owed may take this many times as long as the slowest of the latest.
    private const double Patience = 1.5;

    private readonly RequestText requests = new();

    // Whether the solver's answers (true) and the costs (false) have come with ids. A program may give them to one kind alone.
    private readonly Dictionary<bool, bool> hasIds = [];
    private ChildProcess? child;
    private Task writing = Task.CompletedTask;
    private long id, answered;
    private bool isSolving;
    private string? unread;
    private TimeSpan longest, lately;
    private long answeredAt;
    private Level lastLevel;
    private bool UsesIds => hasIds.GetValueOrDefault(isSolving);

    public double[] Evaluate(Level level, ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed)
    {
        if (child is null)
        {
            (child, answered) = (new ChildProcess(command, environment, supervision), 0);
            hasIds.Clear();
        }

        (unread, isSolving) = (null, level == Level.Respond);
        var since = new RunningTime();
        Send(child, level, x, y, seed);
        while (child.NextLine(since, () => WarnIfSilent(since.Read())) is { } line)
        {
            if (AnswerIn(line, level) is { } reply)
            {
                var taken = since.Read();
                longest = taken > longest ? taken : longest;

                // The first answer includes the program's start.
                lately = answered == 0 ? lately : TimeSpan.FromTicks(Math.Max(taken.Ticks, lately.Ticks / 10 * 9));
                (answeredAt, lastLevel) = (Stopwatch.GetTimestamp(), level);
                return Confirm(child, level, reply);
            }

            supervision.Cancellation.ThrowIfCancellationRequested();
        }

        if (answered == 0 && since.Read() > supervision.Spec.Timeout)
        {
            WarnIfSilent(TimeSpan.MaxValue);
        }

        var failure = child.Fail(since, unread);
        child = null;
        return [failure];
    }

    /// <summary>A program whose answers are one behind still owes one, and gets as long as an answer takes to print it.</summary>
    public void RequireInStep()
    {
        while (child is not null && !UsesIds && !supervision.Cancellation.IsCancellationRequested)
        {
            if (child.Output.Take() is { } line)
            {
                if (AnswerIn(line, lastLevel) is not null)
                {
                    throw Surplus(line);
                }
            }
            else if (((Patience * lately) - Stopwatch.GetElapsedTime(answeredAt)).TotalMilliseconds is var left
                && (left <= 0 || (!child.Output.Fill((int)Math.Min(left + 1, 50)) && child.WaitForExit(TimeSpan.Zero))))
            {
                return;
            }
        }
    }

    public void Close() => child?.CloseInput();

    public void Finish(TimeSpan grace)
    {
        if (child is null)
        {
            return;
        }

        using var ending = child;
        var hasStray = false;
        for (var since = new RunningTime(); since.Read() < grace && (ending.Output.Fill(20) || !ending.WaitForExit(TimeSpan.FromMilliseconds(5)));)
        {
            while (ending.Output.Take() is { } line)
            {
                hasStray |= !hasIds.ContainsValue(true) && Reply.Parse(line, Level.Upper, supervision.Spec).Kind is ReplyKind.Number or ReplyKind.Numbers;
            }
        }

        child = null;
        if (hasStray && !supervision.Cancellation.IsCancellationRequested)
        {
            supervision.WarnOnce("stray", "The program printed a number after its last answer. If that is no summary, its answers were out of step: see zbo check.");
        }
    }

    private void Send(ChildProcess to, Level level, ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed)
    {
        writing.Wait(supervision.Cancellation);
        var request = requests.Json(++id, level, x, y, seed, supervision.Spec.Named?.Invoke(x));
        if (request.Length <= FitsPipe)
        {
            Write(to, request);
        }
        else
        {
            writing = Task.Run(() => Write(to, request));
        }
    }

    private static void Write(ChildProcess to, ReadOnlyMemory<byte> request)
    {
        try
        {
            to.Input.Write(request.Span);
            to.Input.Flush();
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException)
        {
            // The program has died, which reading its output will show.
        }
    }

    private double[]? AnswerIn(string line, Level level)
    {
        var reply = Reply.Parse(line, level, supervision.Spec);
        if (reply.Kind == ReplyKind.Tagged && reply.Id == id)
        {
            // An error needs an id, so one that has it says nothing of how the values come.
            hasIds[isSolving] = UsesIds || (reply.Error is null && !Core.Ledger.isRuledOut(reply.Value));
            return supervision.NumbersOf(reply, level, line, child!);
        }

        if (reply.Kind == ReplyKind.Tagged && !UsesIds)
        {
            throw new BlackBoxException($"The program answered request {id} with the id {reply.Id}.");
        }

        if ((!UsesIds || reply.Id == id) && reply.Checked(line).Kind is ReplyKind.Number or ReplyKind.Numbers)
        {
            return supervision.NumbersOf(reply, level, line, child!);
        }

        supervision.LastChatter = unread = line;
        return null;
    }

    /// <summary>
    /// A bare number could be a log line, and taking it would shift every later answer. So the first answer waits a
    /// moment for a better one, and any later surplus stops the run.
    /// </summary>
    private double[] Confirm(ChildProcess from, Level level, double[] reply)
    {
        // A program that gives ids to the other kind of reply may well be logging, and gets longer to show that.
        var isInDoubt = hasIds.TryAdd(isSolving, false) && hasIds.ContainsValue(true);
        var wait = isInDoubt ? 1000 + (int)Math.Min(1e9, longest.TotalMilliseconds) : answered == 0 ? 100 : answered < 4 ? 10 : 0;
        answered++;
        for (var since = Stopwatch.GetTimestamp(); !UsesIds;)
        {
            if (from.Output.Take() is not { } line)
            {
                if (wait == 0 || Stopwatch.GetElapsedTime(since).TotalMilliseconds > wait || !from.Output.Fill(wait))
                {
                    break;
                }
            }
            else if (AnswerIn(line, level) is { } later)
            {
                reply = answered == 1 || UsesIds ? later : throw Surplus(line);
            }
        }

        // After the 2nd, 8th, 32nd answer and so on, which costs a long run next to nothing.
        if (long.IsPow2(answered) && long.Log2(answered) % 2 == 1)
        {
            RequireInStep();
        }

        return reply;
    }

    private BlackBoxException Surplus(string line) => new(
        $"The program printed two bare numbers for one request, the second '{Summary.Plain(line, 40)}', so its answers may be out of step. "
        + $"Log to standard error, or answer as {{\"id\":{id},\"value\":1.5}}.");
    private void WarnIfSilent(TimeSpan waited)
    {
        if (waited <= supervision.SilenceWarning)
        {
            return;
        }

        var printed = child!.Output.Unfinished is { Length: > 0 } part ? $" It printed '{Summary.Plain(part, 80)}' with no line end." : Reply.Quote(unread);
        if (answered == 0)
        {
            supervision.WarnOnce("silent", $"The program has not answered yet. Unless it is just slow, the usual cause is unflushed output: flush after each answer.{printed}");
        }
        else if (printed.Length > 0 && waited > 10 * longest)
        {
            supervision.WarnOnce("unread", $"The program is taking ten times as long as for any earlier answer.{printed}");
        }
    }
}
