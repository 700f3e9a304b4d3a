using Run = Zbo.Core.Run<object>;

namespace Zbo;

/// <summary>The answer of a checkpoint whose model has changed, and where that file is kept.</summary>
internal sealed record Outdated(BilevelResult Answer, string Kept);

// How a run takes up its checkpoint.
internal sealed partial class Driver
{
    // The latest reply of each level that the replay has met.
    private readonly SortedDictionary<Level, CompletedEvaluation> replayed = [];

    /// <summary>Asks for a stored reply of each level again. If the model has changed, it ends this run and moves its checkpoint aside.</summary>
    public Outdated? Recheck(Func<EvaluationBatch, bool> evaluate)
    {
        if (replayed.Count == 0 || unreplayed is not null)
        {
            return null;
        }

        var (known, again) = (Snapshot(StopReason.Running), new EvaluationBatch(replies, null, options.IsFailure) { Listener = batch.Listener });

        // Only a record counts the earlier resumes. With one the ids are repeatable, and so is the record.
        var turn = known.Evaluations + (record?.Rechecks ?? Random.Shared.Next(1 << 28));
        var hasChanged = new Recheck(again, turn, evaluate).HasChanged([.. replayed.Values], known);
        if (hasChanged is null)
        {
            (unreplayed, Pending) = (known, null);
        }

        if (hasChanged != true)
        {
            return null;
        }

        Dispose();
        return new(known, FilePath.MoveAside(options.Checkpoint!));
    }

    private void Resume(StoredRun? stored, Func<bool> isStopping)
    {
        if (stored?.Leg is null)
        {
            BeginLeg(leg);
            return;
        }

        var recorded = record?.Length ?? 0;
        var isReplayed = stored.Leg.Revision == options.Method.Revision && Replay(stored, stored.Leg, isStopping);
        if (!isReplayed)
        {
            // The stored values may belong to other points than those that the replay gave them to.
            record?.DropAfter(recorded);
        }

        if (isStopping() && stored.Result() is { } last)
        {
            (unreplayed, Pending) = (last, null);
            return;
        }

        if (isReplayed && Core.Gate.outcome(run)?.Value.Stop.IsFailed != true)
        {
            foreach (var point in history.Skip(stored.History.Count))
            {
                journal!.SaveHistory(point);
            }

            var (at, held, latest) = (Core.Gate.tally(run).Calls, Snapshot(StopReason.Running).Evaluations - Tally.Calls, stored.LatestLimits);
            var wanted = budget - leg.Spent;
            var isUsable = wanted > latest.Budget || (Pending is not null && wanted > at + held);
            var change = new BudgetChange(at, isUsable ? wanted : latest.Budget, held, options.MaxResponses, options.Target);
            if (change with { At = latest.At, Held = latest.Held } != latest)
            {
                journal!.SaveBudget(change);
                Apply(change);
            }

            Prepare(stored.Values);
            return;
        }

        Warn(isReplayed
            ? "The checkpoint's run had failed, so the method starts afresh from its answer."
            : "The checkpoint's evaluations are not those that this version asks for, so the method starts afresh from its answer.");
        history = [.. stored.History];
        replayed.Clear();
        var (counts, answer) = (stored.Counts, stored.Answer);
        var next = new Leg(options.Method.Revision, 1, answer?.X, answer?.Y, counts.UpperCalls, counts.LowerCalls, counts.FailedCalls, answer?.Iterations ?? 0, stored.Responses,
            options.MaxResponses, options.Target);
        BeginLeg(next with { Budget = Math.Max(1, budget - next.Spent) });
    }

    private void Apply(BudgetChange change)
    {
        Run With(long allowed) => Limited(Core.Gate.shorten(allowed, Core.Gate.extend(allowed, run)), change.MaxResponses - leg.Responses, change.Target);
        var changed = With(change.Budget);
        if (change.Held > 0 && (parked?.Points ?? Core.Gate.pending(run)?.Value) is { } unfinished && !ReferenceEquals(unfinished, Core.Gate.pending(changed)?.Value))
        {
            parked ??= (unfinished, change.At, batch.Unfinished());
            changed = With(change.Budget - change.Held);
        }

        run = changed;
    }

    private void BeginLeg(Leg next)
    {
        (leg, run, reportedIterations, parked) = (next, Start(next), -1, null);
        journal!.SaveLeg(next);
        Prepare(null);
        journal.SaveAnswer(Snapshot(StopReason.Running));
    }

    /// <summary>Feeds the stored values to the run. False if it does not pass through the stored history and answer.</summary>
    private bool Replay(StoredRun stored, Leg storedLeg, Func<bool> isStopping)
    {
        (leg, run, isReplaying) = (storedLeg, Start(storedLeg), true);
        history = [.. stored.History.Take(stored.HistoryBeforeLeg)];
        var changes = new Queue<BudgetChange>(stored.Budgets);
        var isFaithful = true;
        options.OnReplay?.Invoke(stored.Counts.Calls, () => Tally.Calls);
        Prepare(stored.Values);
        while (isFaithful && !(isStopping() && stored.Answer is not null))
        {
            if (changes.TryPeek(out var change) && change.At <= Core.Gate.tally(run).Calls)
            {
                Apply(changes.Dequeue());
                Prepare(stored.Values);
            }
            else if (Pending is { IsComplete: true })
            {
                var known = history.Count;
                foreach (var made in batch.Ends())
                {
                    replayed[made.Point.Level] = made;
                }

                Commit(stored.Values);
                isFaithful = history.Count == known || known >= stored.History.Count || IsSame(history[known], stored.History[known]);
            }
            else
            {
                break;
            }
        }

        isReplaying = false;
        return isFaithful && history.Count >= stored.History.Count && Tally.Calls >= stored.Counts.Calls;
    }

    private static bool IsSame(HistoryPoint a, HistoryPoint b) => a.Evaluations == b.Evaluations && a.X.SequenceEqual(b.X);
}
