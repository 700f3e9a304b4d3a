using System.Diagnostics;

namespace Zbo.Cluster;

/// <summary>
/// Hands a batch's points to whichever slot asks next, so fast workers take more. A point on a lost or slow worker is
/// handed out again, and its first value counts.
/// </summary>
internal sealed class WorkQueue(IReadOnlyDictionary<string, string> problem, Action<string> log)
{
    private static readonly TimeSpan LongPoll = TimeSpan.FromMilliseconds(500);

    private readonly object gate = new();
    private readonly Dictionary<Guid, Member> members = [];
    private readonly Dictionary<int, Lease> leases = [];
    private readonly Queue<int> unassigned = new();
    private TaskCompletionSource changed = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private EvaluationBatch? batch;
    private IReadOnlyList<Evaluation> points = [];
    private long firstJob;
    private double? longestSeconds;
    private bool hasEnded;

    public IReadOnlyList<WorkerStatus> Workers
    {
        get
        {
            lock (gate)
            {
                return [.. members.Values.Select(m => new WorkerStatus(m.Name, m.Slots, m.Done, m.Done / Stopwatch.GetElapsedTime(m.Joined).TotalSeconds))];
            }
        }
    }

    public Admission Admit(Application application, IWorkerProbe probe)
    {
        var name = string.Concat(application.Name.Take(64).Select(c => char.IsControl(c) ? '?' : c));
        var differing = problem.Where(part => application.Problem.GetValueOrDefault(part.Key) != part.Value).Select(part => part.Key).ToList();
        if (differing.Count > 0)
        {
            var refusal = $"Worker {name} is refused: its problem differs from the solver's in its {string.Join(", ", differing)}.";
            log(refusal);
            return new(Guid.Empty, refusal);
        }

        var ticket = Guid.NewGuid();
        lock (gate)
        {
            members[ticket] = new Member(name, application.Slots);
        }

        log($"Worker {name} joined with {application.Slots} slots.");
        _ = Watch(ticket, probe);
        return new(ticket, null);
    }

    public void Evict(Guid ticket, string how)
    {
        Member? member;
        lock (gate)
        {
            members.Remove(ticket, out member);
            foreach (var index in leases.Where(lease => lease.Value.Holder == ticket).Select(lease => lease.Key).ToList())
            {
                leases[index] = leases[index] with { IsOrphaned = true };
            }

            Signal();
        }

        if (member is not null && !hasEnded)
        {
            log($"Worker {member.Name} {how}.");
        }
    }

    public async Task<Assignment> Exchange(Guid ticket, long finishedJob, double value)
    {
        Accept(ticket, finishedJob, value);
        for (var started = Stopwatch.GetTimestamp(); ;)
        {
            Task wakeUp;
            lock (gate)
            {
                if (Next(ticket) is var next && (next.Order != Order.Wait || Stopwatch.GetElapsedTime(started) >= LongPoll))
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
            (batch, points) = (next, next.Points(0, next.Count));
            for (var index = 0; index < points.Count; index++)
            {
                unassigned.Enqueue(index);
            }

            Signal();
            while (unassigned.Count + leases.Count > 0 && !cancellation.IsCancellationRequested)
            {
                Monitor.Wait(gate, 100);
            }

            batch = null;
            unassigned.Clear();
            leases.Clear();
        }
    }

    /// <summary>Tells every worker that the run is over, and gives them a moment to leave.</summary>
    public async Task End()
    {
        lock (gate)
        {
            hasEnded = true;
            Signal();
        }

        for (var waited = 0; waited < 60 && Workers.Count > 0; waited++)
        {
            await Task.Delay(50).ConfigureAwait(false);
        }
    }

    private async Task Watch(Guid ticket, IWorkerProbe probe)
    {
        try
        {
            while (IsMember(ticket))
            {
                await probe.Ping(hasEnded).ConfigureAwait(false);
                await Task.Delay(1000).ConfigureAwait(false);
            }
        }
        catch (Exception error) when (error is TimeoutException or OrleansException or OperationCanceledException or ObjectDisposedException)
        {
            Evict(ticket, "was lost, and its work goes to the others");
        }
    }

    private bool IsMember(Guid ticket)
    {
        lock (gate)
        {
            return members.ContainsKey(ticket);
        }
    }

    private void Accept(Guid ticket, long job, double value)
    {
        lock (gate)
        {
            if (job >= firstJob && job < firstJob + points.Count && members.TryGetValue(ticket, out var member) && leases.Remove((int)(job - firstJob), out var lease))
            {
                batch!.Report((int)(job - firstJob), value);
                member.Done++;
                longestSeconds = Math.Max(0.99 * longestSeconds.GetValueOrDefault(), Stopwatch.GetElapsedTime(lease.Since).TotalSeconds);
                if (unassigned.Count + leases.Count == 0)
                {
                    Monitor.Pulse(gate);
                }
            }
        }
    }

    private Assignment Next(Guid ticket)
    {
        if (hasEnded || !members.ContainsKey(ticket))
        {
            return new(hasEnded ? Order.Exit : Order.Rejoin);
        }

        if (!unassigned.TryDequeue(out var index))
        {
            index = leases.Where(lease => IsOverdue(lease.Value, ticket)).Select(lease => lease.Key).DefaultIfEmpty(-1).First();
        }

        if (index < 0)
        {
            return new(Order.Wait);
        }

        leases[index] = new Lease(ticket, Stopwatch.GetTimestamp(), (leases.GetValueOrDefault(index)?.Copies ?? 0) + 1);
        var point = points[index];
        return new(Order.Evaluate, firstJob + index, point.Level == Level.Upper, point.X, point.Y, point.Seed);
    }

    // Only idle slots take copies, so a false alarm delays nothing. Each copy doubles the wait for the next.
    private bool IsOverdue(Lease lease, Guid asking)
    {
        var allowed = (longestSeconds is { } longest ? Math.Max(2, 4 * longest) : 15) * Math.Pow(2, lease.Copies - 1);
        return lease.IsOrphaned || Stopwatch.GetElapsedTime(lease.Since).TotalSeconds > (lease.Holder == asking ? 4 * allowed : allowed);
    }

    private void Signal()
    {
        changed.SetResult();
        changed = new(TaskCreationOptions.RunContinuationsAsynchronously);
    }

    private sealed record Lease(Guid Holder, long Since, int Copies, bool IsOrphaned = false);

    private sealed record Member(string Name, int Slots)
    {
        public long Joined { get; } = Stopwatch.GetTimestamp();

        public long Done { get; set; }
    }
}
