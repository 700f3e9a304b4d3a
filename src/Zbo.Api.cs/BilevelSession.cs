using System.Diagnostics;

namespace Zbo;

/// <summary>
/// A run that the caller drives: ask for points, evaluate them anywhere, and tell their values. It gives the same
/// answer as <see cref="Bilevel.Solve"/>, to the bit. Use it from one thread at a time.
/// </summary>
/// <example><code>
/// using var session = new BilevelSession(problem, new SolveOptions { Checkpoint = "run.zbo" });
/// while (!session.IsFinished)
/// {
///     foreach (var point in session.Ask())
///     {
///         session.TellById(point.Id, Simulate(point));
///     }
/// }
/// </code></example>
public sealed class BilevelSession : IDisposable
{
    private readonly Driver driver;
    private readonly TimeSpan? maxTime;
    private readonly long started = Stopwatch.GetTimestamp();
    private bool isOutOfTime, isDisposed;

    /// <summary>Starts a run, or resumes the one in <see cref="SolveOptions.Checkpoint"/>.</summary>
    public BilevelSession(BilevelProblem problem, SolveOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(problem);
        driver = new Driver(problem, options ?? new SolveOptions(), () => false);
        maxTime = options?.TimeLimit;
    }

    /// <summary>Whether the run has ended.</summary>
    public bool IsFinished => isOutOfTime || driver.Pending is null;

    /// <summary>The answer so far. Until the run ends, its stop reason is <see cref="StopReason.Running"/>.</summary>
    public BilevelResult Result => driver.Snapshot(isOutOfTime ? StopReason.TimeLimit : StopReason.Running);

    /// <summary>The points that the run waits for, built as they are read. Asking again gives the same; empty at the end.</summary>
    public IReadOnlyList<Evaluation> Ask()
    {
        ObjectDisposedException.ThrowIf(isDisposed, this);
        return IsFinished ? [] : driver.Pending!.Points(0, driver.Pending!.Count);
    }

    /// <summary>Whether the run still wants the value of the point with this <see cref="Evaluation.Id"/>.</summary>
    public bool IsWaitingFor(long id) => !isDisposed && !IsFinished && driver.Pending!.OpenIndex(id) is not null;

    /// <summary>Tells the value of the point with this <see cref="Evaluation.Id"/>, in any order, and after a restart too.</summary>
    /// <exception cref="ArgumentException">The id is stale: the point has its value, or is not this run's.</exception>
    public void TellById(long id, double value) => Tell(IndexOf(id), value);

    /// <summary>The same with a whole reply.</summary>
    public void TellReplyById(long id, IReadOnlyList<double> reply) => TellReply(IndexOf(id), reply);

    /// <summary>Tells the values of all the points, in order. NaN or infinity reports a failure.</summary>
    public void Tell(IReadOnlyList<double> values)
    {
        ArgumentNullException.ThrowIfNull(values);
        var batch = Waiting(values.Count, nameof(values));
        for (var index = 0; index < values.Count; index++)
        {
            batch.Report(index, values[index]);
        }

        Advance();
    }

    /// <summary>The same with whole replies: each is the cost, the inequalities and then the equalities, or for <see cref="Level.Respond"/> y.</summary>
    public void TellReplies(IReadOnlyList<IReadOnlyList<double>> replies)
    {
        ArgumentNullException.ThrowIfNull(replies);
        var batch = Waiting(replies.Count, nameof(replies));
        for (var index = 0; index < replies.Count; index++)
        {
            batch.ReportReply(index, replies[index]);
        }

        Advance();
    }

    /// <summary>Tells one point's whole reply, in any order.</summary>
    public void TellReply(int index, IReadOnlyList<double> reply)
    {
        Waiting().ReportReply(index, reply);
        Advance();
    }

    /// <summary>
    /// Tells one point's value, in any order, so that a checkpoint keeps it at once. The last one moves the run on. An index
    /// holds only for the latest <see cref="Ask"/>, so values that may come late need <see cref="TellById"/>.
    /// </summary>
    public void Tell(int index, double value)
    {
        Waiting().Report(index, value);
        Advance();
    }

    /// <summary>Saves and releases the checkpoint. <see cref="Result"/> can still be read, but asking or telling then throws.</summary>
    public void Dispose()
    {
        if (isDisposed)
        {
            return;
        }

        isDisposed = true;
        driver.Finish(isOutOfTime ? StopReason.TimeLimit : StopReason.Running);
        driver.Dispose();
    }

    private int IndexOf(long id)
    {
        ObjectDisposedException.ThrowIf(isDisposed, this);
        return (IsFinished ? null : driver.Pending!.OpenIndex(id))
            ?? throw new ArgumentException($"The run does not wait for evaluation {id}: it has been told already, or belongs to another run.", nameof(id));
    }

    private EvaluationBatch Waiting()
    {
        ObjectDisposedException.ThrowIf(isDisposed, this);
        return IsFinished ? throw new InvalidOperationException("The run has ended, and waits for no values.") : driver.Pending!;
    }

    private EvaluationBatch Waiting(int told, string name) =>
        Waiting() is var batch && told == batch.Count ? batch : throw new ArgumentException($"{batch.Count} points were asked for, but there are {told} {name}.", name);

    private void Advance() => isOutOfTime = driver.TryCommit() && Stopwatch.GetElapsedTime(started) > maxTime;
}
