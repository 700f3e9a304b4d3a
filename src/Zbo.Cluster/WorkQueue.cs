using System.Diagnostics;
using System.Runtime.InteropServices;
namespace Zbo.Cluster;

/// <summary>
/// Hands a batch's points to whichever slot asks next, so fast workers take more. A point on a silent or slow worker is
/// handed out again, and its first value counts. So is one that failed, since the fault may be the worker's.
/// </summary>
internal sealed class WorkQueue
{
    private static readonly TimeSpan LongPoll = TimeSpan.FromMilliseconds(500);

    private readonly object gate = new();
    private readonly Roster roster;
    private readonly Dictionary<int, OpenPoint> open = [];

    // The longest recent evaluation at each level: a solve may take a thousand times as long as a cost.
    private readonly double?[] longestSeconds = new double?[Enum.GetValues<Level>().Length];
    private TaskCompletionSource changed = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private EvaluationBatch? batch;
    private CancellationToken stopping;
    private IReadOnlyList<Evaluation> points = [];
    private int handedOut;
    private long firstJob, secondCopies;

    public WorkQueue(IReadOnlyDictionary<string, string> problem, Action<string> log) => roster = new(problem, gate, log);

    public long SecondCopies => Interlocked.Read(ref secondCopies);

    public IReadOnlyList<WorkerStatus> Workers
    {
        get
        {
            lock (gate)
            {
                return [.. roster.Answering.Select(member => member.Status)];
            }
        }
    }

    private bool IsBatchDone => handedOut == points.Count && open.Count == 0;

    public Admission Admit(Application application, IWorkerProbe probe)
    {
        lock (gate)
        {
            var admission = roster.Admit(application, probe);

            // Jobs that a returning worker does not hold were lost with its link.
            var member = roster.Hear(admission.Ticket);
            foreach (var (index, point) in open)
            {
                point.Leases.RemoveAll(lease => lease.Holder == member && application.Jobs?.Contains(firstJob + index) != true);
            }

            return admission;
        }
    }

    public void Leave(Guid ticket)
    {
        lock (gate)
        {
            if (roster.Hear(ticket) is { } member)
            {
                roster.Mark(member, Presence.Left, $"Worker {member.Name} left.");
                Signal();
            }
        }
    }

    public async Task<Assignment> Exchange(Guid ticket, long finishedJob, double[] reply)
    {
        Member? member;
        lock (gate)
        {
            member = roster.Hear(ticket);
            if (member is not null && finishedJob >= 0)
            {
                Accept(member, finishedJob, reply);
            }
        }

        for (var started = Stopwatch.GetTimestamp(); ;)
        {
            Task wakeUp;
            lock (gate)
            {
                if (Next(member) is var next && (next.Order != Order.Wait || Stopwatch.GetElapsedTime(started) >= LongPoll))
                {
                    return next;
                }

                wakeUp = changed.Task;
            }

            await wakeUp.WaitAsync(LongPoll).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    public void Evaluate(EvaluationBatch next, CancellationToken cancellation)
    {
        lock (gate)
        {
            firstJob += points.Count;
            (batch, points, handedOut, stopping) = (next, next.Points(0, next.Count), 0, cancellation);
            Signal();
            while (!IsBatchDone && !next.Abort.IsCancellationRequested && (!cancellation.IsCancellationRequested || open.Values.Any(IsUnderWay)))
            {
                Monitor.Wait(gate, 100);

                // Time, or a worker's leaving, can also make a failure stand.
                foreach (var index in open.Where(entry => entry.Value.HasFailed(roster.Answering)).Select(entry => entry.Key).ToList())
                {
                    Close(index, [EvaluationBatch.Lost]);
                }
            }

            batch = null;
            open.Clear();
        }
    }

    /// <summary>Tells every worker that the run is over, and gives them a moment to leave.</summary>
    public async Task End()
    {
        lock (gate)
        {
            roster.HasEnded = true;
            Signal();
        }

        for (var waited = 0; waited < 60 && Workers.Count > 0; waited++)
        {
            await Task.Delay(50).ConfigureAwait(false);
        }
    }

    // After a time limit no copy will rescue a point, so a worker that seems stuck is not waited for.
    private bool IsUnderWay(OpenPoint point) =>
        point.Leases.Any(lease => lease.Holder.IsAnswering && !(longestSeconds[(int)point.Level] is { } longest && Stopwatch.GetElapsedTime(lease.Since).TotalSeconds > 60 + (10 * longest)));

    private void Accept(Member member, long job, double[] reply)
    {
        var index = job >= firstJob && job < firstJob + points.Count ? (int)(job - firstJob) : -1;
        if (!open.TryGetValue(index, out var point) || point.Leases.FindIndex(lease => lease.Holder == member) is not (>= 0 and var own))
        {
            return;
        }

        // A solver that rules its x out has answered, and its worker has done no wrong.
        var value = reply.All(double.IsFinite) ? reply[0]
            : MemoryMarshal.AsBytes<double>(reply).SequenceEqual(MemoryMarshal.AsBytes<double>(FollowerAnswer.Infeasible)) ? 0
            : reply.FirstOrDefault(double.IsNaN, double.NaN);
        member.Count(value);
        var since = point.Leases[own].Since;
        point.Leases.RemoveAt(own);
        if (double.IsFinite(value))
        {
            longestSeconds[(int)point.Level] = Math.Max(0.99 * longestSeconds[(int)point.Level].GetValueOrDefault(), Stopwatch.GetElapsedTime(since).TotalSeconds);
            foreach (var failed in point.FailedOn.Where(other => other != member && ++other.Strikes >= Member.MostStrikes))
            {
                roster.Mark(failed, Presence.Dropped, failed.Dismissal);
            }

            Close(index, reply);
            return;
        }

        if (!point.FailedOn.Contains(member))
        {
            point.FailedOn.Add(member);
        }

        if (point.HasFailed(roster.Answering))
        {
            Close(index, [value]);
        }

        Signal();
    }

    private void Close(int index, double[] reply)
    {
        batch!.ReportReply(index, reply);
        open.Remove(index);
        if (IsBatchDone)
        {
            Monitor.Pulse(gate);
        }
    }

    private Assignment Next(Member? member)
    {
        if (member is { Presence: Presence.Dropped })
        {
            return new(Order.Exit, Dismissal: member.Dismissal);
        }

        if (roster.HasEnded || member is null or { Presence: Presence.Left })
        {
            return new(roster.HasEnded ? Order.Exit : Order.Rejoin);
        }

        if (batch is null || stopping.IsCancellationRequested || Choose(member) is not { } index)
        {
            return new(Order.Wait);
        }

        secondCopies += open[index].HasBeenLeased ? 1 : 0;
        open[index].HasBeenLeased = true;
        open[index].Leases.Add((member, Stopwatch.GetTimestamp()));
        var point = points[index];
        return new(Order.Evaluate, firstJob + index, point.Level == Level.Upper, point.X, point.Y, point.Seed, IsResponse: point.Level == Level.Respond);
    }

    /// <summary>A point that failed elsewhere goes first, so that a broken worker is found out at once. Then a new one, and then a slow one.</summary>
    private int? Choose(Member member)
    {
        double Allowed(OpenPoint point) => longestSeconds[(int)point.Level] is { } longest ? Math.Max(2, 4 * longest) : 15;
        int? First(Func<OpenPoint, bool> isWanted) => open.Where(entry => isWanted(entry.Value) && entry.Value.IsOpenTo(member, Allowed(entry.Value))).Select(entry => (int?)entry.Key).FirstOrDefault();
        if (First(point => point.Leases.Count == 0) is { } waiting)
        {
            return waiting;
        }

        if (handedOut == points.Count)
        {
            return First(_ => true);
        }

        open[handedOut] = new OpenPoint(points[handedOut].Level);
        return handedOut++;
    }

    private void Signal()
    {
        changed.SetResult();
        changed = new(TaskCreationOptions.RunContinuationsAsynchronously);
    }
}
