using System.Diagnostics;

namespace Zbo.Cli;

/// <summary>A program that is started once and answers one request a line. If it dies, it is started again.</summary>
internal sealed class PersistentProgram(string[] command, (string Name, string Value)[] environment, Supervision supervision) : IProgram
{
    // A request that fits the pipe is written at once. A longer one could block while the program blocks on its output.
    private const int FitsPipe = 4096;

    private readonly RequestText requests = new();
    private ChildProcess? child;
    private Task writing = Task.CompletedTask;
    private long id, answered;
    private bool usesIds;

    public double Evaluate(Level level, ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed)
    {
        if (child is null)
        {
            (child, answered, usesIds) = (new ChildProcess(command, environment, supervision), 0, false);
        }

        var since = Stopwatch.GetTimestamp();
        Send(child, level, x, y, seed);
        while (child.NextLine(since, answered == 0 ? () => WarnIfSilent(since) : null) is { } line)
        {
            if (AnswerIn(line) is { } value)
            {
                return Confirm(child, value);
            }

            supervision.Cancellation.ThrowIfCancellationRequested();
        }

        if (answered == 0 && Stopwatch.GetElapsedTime(since) > supervision.Spec.Timeout)
        {
            WarnIfSilent(0);
        }

        var failed = child;
        child = null;
        using (failed)
        {
            return failed.Fail(since);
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
        for (var since = Stopwatch.GetTimestamp(); Stopwatch.GetElapsedTime(since) < grace && (ending.Output.Fill(20) || !ending.WaitForExit(TimeSpan.FromMilliseconds(5)));)
        {
            while (ending.Output.Take() is { } line)
            {
                hasStray |= !usesIds && Reply.Parse(line).Kind == ReplyKind.Number;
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
        var request = requests.Json(++id, level, x, y, seed);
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

    private double? AnswerIn(string line)
    {
        var reply = Reply.Parse(line);
        if (reply.Kind == ReplyKind.Tagged && reply.Id == id)
        {
            usesIds = true;
            return reply.Value;
        }

        if (reply.Kind == ReplyKind.Tagged && !usesIds)
        {
            throw new BlackBoxException($"The program answered request {id} with the id {reply.Id}.");
        }

        if ((!usesIds || reply.Id == id) && reply.Checked(line).Kind == ReplyKind.Number)
        {
            return reply.Value;
        }

        supervision.LastChatter = line;
        return null;
    }

    /// <summary>
    /// A bare number could be a log line, and taking it would shift every later answer. So the first answer waits a
    /// moment for a better one, and any later surplus stops the run.
    /// </summary>
    private double Confirm(ChildProcess from, double value)
    {
        var wait = answered == 0 ? 100 : answered < 4 ? 10 : 0;
        answered++;
        for (var since = Stopwatch.GetTimestamp(); !usesIds;)
        {
            if (from.Output.Take() is not { } line)
            {
                if (wait == 0 || Stopwatch.GetElapsedTime(since).TotalMilliseconds > wait || !from.Output.Fill(wait))
                {
                    break;
                }
            }
            else if (AnswerIn(line) is { } later)
            {
                value = answered == 1 || usesIds ? later : throw new BlackBoxException(
                    $"The program printed two bare numbers for one request, the second '{Terminal.Plain(line, 40)}'. Log to standard error, or answer as {{\"id\":{id},\"value\":1.5}}.");
            }
        }

        return value;
    }

    private void WarnIfSilent(long since)
    {
        if (Stopwatch.GetElapsedTime(since) > supervision.SilenceWarning)
        {
            var printed = child!.Output.Unfinished is { Length: > 0 } part ? $" It printed '{Terminal.Plain(part, 80)}' with no line end."
                : supervision.LastChatter is { } line ? $" Its last line, '{Terminal.Plain(line, 80)}', is not a number alone."
                : "";
            supervision.WarnOnce("silent", $"The program has not answered yet. Unless it is just slow, the usual cause is unflushed output: flush after each answer.{printed}");
        }
    }
}
