using Run = Zbo.Core.Run<object>;

namespace Zbo;

/// <summary>
/// Feeds values to the core's gate, and keeps what the core may not: history, progress and the checkpoint. A run is
/// a pure function of its values, so it resumes by being fed the stored ones again.
/// </summary>
internal sealed class Driver : IDisposable
{
    private const int TrackedEntries = 12;

    private readonly BilevelProblem problem;
    private readonly SolveOptions options;
    private readonly Replies replies;
    private readonly long budget;
    private readonly CheckpointWriter? journal;
    private readonly EvaluationBatch batch;
    private readonly List<string> warnings = [];
    private List<HistoryPoint> history = [];
    private Leg leg;
    private Run run;
    private int reportedIterations = -1;
    private bool isReplaying;
    private long resumed;

    // A batch, part evaluated, that a smaller budget put aside. It keeps its numbers in the checkpoint, for a larger budget.
    private (Core.Batch Points, long Ordinal, Core.Tally Held)? parked;

    public Driver(BilevelProblem problem, SolveOptions options)
    {
        (this.problem, this.options) = (problem, options);
        ArgumentNullException.ThrowIfNull(options.Method, nameof(options.Method));
        if (options.MaxTime <= TimeSpan.Zero)
        {
            throw new ArgumentException("MaxTime must be positive.", nameof(options.MaxTime));
        }

        if (options.MaxResponses < 1 || (options.Target is { } target && !double.IsFinite(target)))
        {
            throw new ArgumentException("MaxResponses must be at least 1, and Target finite.", nameof(options));
        }

        var core = CoreAdapter.ToCore(problem);
        replies = new Replies(problem);
        if (options.Method is AutoMethod { IsGlobal: true })
        {
            CoreAdapter.CheckGlobal(problem, core, replies.Layout);
        }

        budget = options.MaxEvaluations ?? (options.Method is PaperMethod { Iterations: not null } ? long.MaxValue : options.Method.DefaultBudget(core, replies.Layout));
        leg = new Leg(options.Method.Revision, budget, null, null, 0, 0, 0, 0, 0, options.MaxResponses, options.Target);
        run = Start(leg);
        if (options.Checkpoint is null)
        {
            batch = new EvaluationBatch(replies, null);
            Prepare(null);
            options.OnStart?.Invoke(budget, LiveCount);
            return;
        }

        var header = new RunHeader(problem.Fingerprint(), options.Method.Signature, options.Seed);
        journal = CheckpointWriter.Open(options.Checkpoint, header, problem.HasLongReplies ? Frames.WithReplies : Frames.CostsAlone, Warn, out var stored);
        batch = new EvaluationBatch(replies, journal);
        try
        {
            Resume(stored);
            resumed = stored is null ? 0 : Snapshot(StopReason.Running).Evaluations;
            if (resumed > 0)
            {
                options.OnResume?.Invoke(resumed);
            }

            options.OnStart?.Invoke(budget, LiveCount);
        }
        catch
        {
            journal.Dispose();
            throw;
        }
    }

    /// <summary>The batch that the run waits for, or null when it has ended.</summary>
    public EvaluationBatch? Pending { get; private set; }

    private Core.Tally Tally
    {
        get
        {
            var own = Core.Gate.tally(run);
            return new(leg.UpperEvaluations + own.UpperCalls, leg.LowerEvaluations + own.LowerCalls, leg.FailedEvaluations + own.FailedCalls);
        }
    }

    private long Responses => leg.Responses + Core.Gate.responses(run);

    private bool IsParked => parked is { } aside && (Pending is null || !ReferenceEquals(aside.Points, Core.Gate.pending(run)?.Value));

    /// <summary>Moves on to the next batch if every value of this one is in.</summary>
    public bool TryCommit()
    {
        if (!batch.IsComplete)
        {
            return false;
        }

        Commit(null);
        return true;
    }

    /// <summary>The result as it stands. <paramref name="interruption"/> is the reason to give if the run has not ended.</summary>
    public BilevelResult Snapshot(StopReason interruption)
    {
        // A resumed run can have spent its new budget already.
        var outcome = (Core.Gate.outcome(run) ?? (Pending is null ? Core.Gate.outcome(Core.Gate.halt(Core.Stop.EvaluationLimit, run)) : null))?.Value;
        var reason = outcome is null ? interruption : CoreAdapter.FromCore(outcome.Stop);
        var responses = Responses + (Pending?.UnfinishedResponses() ?? 0);
        Core.Tally[] counts = [Tally, Pending?.Unfinished() ?? default, IsParked ? parked!.Value.Held : default];
        var failure = CoreAdapter.FromCore(Core.Gate.failure(run)?.Value);
        var findings = Core.Gate.findings(run);
        var found = CoreAdapter.FromCore(outcome?.Assessment ?? Core.Gate.assessment(run), findings, [.. findings.Constraints.Select(replies.Describe)], problem);
        var result = found with
        {
            StopReason = reason,
            Advice = Summary.Advice(reason, options.Method, outcome is null ? null : failure, found, Core.Gate.isOutOfResponses(run) ? options.MaxResponses : null),
            UpperEvaluations = counts.Sum(count => count.UpperCalls),
            LowerEvaluations = counts.Sum(count => count.LowerCalls) - responses,
            Responses = responses,
            IsMaximised = problem.MaximiseUpper,
            FailedEvaluations = counts.Sum(count => count.FailedCalls),
            ResumedEvaluations = resumed,
            Iterations = leg.Iterations + Core.Gate.iterations(run),
            LastFailure = failure,
            Method = options.Method.Name,
            Seed = options.Seed,
            MaxEvaluations = budget,
            History = [.. history],
        };
        lock (warnings)
        {
            return result with { Warnings = [.. found.Warnings, .. warnings], WarningCodes = [.. found.WarningCodes, .. warnings.Select(_ => "checkpoint")] };
        }
    }

    /// <summary>Saves the result, and returns it.</summary>
    public BilevelResult Finish(StopReason interruption)
    {
        journal?.SaveAnswer(Snapshot(interruption));
        journal?.Flush();
        return Snapshot(interruption);
    }

    public void Dispose() => journal?.Dispose();

    private long LiveCount() => Tally.Calls + (Pending?.Answered ?? 0);

    private void Warn(string message)
    {
        lock (warnings)
        {
            warnings.Add(message);
        }

        options.OnWarning?.Invoke(message);
    }

    private Run Start(Leg from)
    {
        var core = CoreAdapter.ToCore(problem with { StartX = from.X ?? problem.StartX, StartY = from.Y ?? problem.StartY });
        var key = Core.KeyModule.ofSeed(options.Seed);
        var scheme = options.Method.Create(core, replies.Layout, CoreAdapter.Kinds(problem), from.Spent == 0 ? key : Core.KeyModule.child(unchecked((int)from.Spent), key));
        scheme = problem.MaximiseUpper ? Core.Scheme.maximising(Core.Level.Upper, scheme) : scheme;
        scheme = problem.MaximiseLower ? Core.Scheme.maximising(Core.Level.Lower, scheme) : scheme;
        return Limited(Core.Gate.launch(from.Budget, scheme), from.MaxResponses - from.Responses, from.Target);
    }

    private static Run Limited(Run run, long? responses, double? target) =>
        Core.Gate.aim(CoreAdapter.Option(target), Core.Gate.limitResponses(responses ?? long.MaxValue, run));

    private void Prepare(StoredValues? stored)
    {
        var next = Core.Gate.pending(run)?.Value;

        // A run that resumes with a budget which it has spent already stops at once.
        Pending = next is null || (!isReplaying && journal is not null && next.Count > budget - Tally.Calls) ? null : batch;
        if (Pending is not null)
        {
            var calls = Core.Gate.tally(run).Calls;
            batch.Reset(next!, parked is not { } aside ? calls : IsParked ? calls + aside.Points.Count : aside.Ordinal, stored);
        }
    }

    private void Commit(StoredValues? stored)
    {
        parked = IsParked ? parked : null;
        run = Core.Gate.tell(batch.Rows(), run);
        Prepare(stored);
        journal?.Count(Tally, Responses);
        if (Core.Gate.iterations(run) > reportedIterations && Core.Gate.state(run) is not null)
        {
            reportedIterations = Core.Gate.iterations(run);
            Record();
        }
    }

    private void Record()
    {
        var (calls, iteration) = (Tally.Calls, leg.Iterations + reportedIterations);
        var isKept = history.Count == 0 || calls > history[^1].Evaluations * 1.01;
        var answer = isKept || options.Progress is not null ? Core.Gate.answer(run) : null;
        if (isKept)
        {
            history.Add(new HistoryPoint(iteration, calls, answer!.UpperValue, answer.Stationarity?.Value, [.. answer.X.Take(TrackedEntries)])
            {
                UpperValueMargin = Core.Gate.assessment(run).Margin?.Value,
            });
            if (!isReplaying)
            {
                journal?.SaveHistory(history[^1]);
            }
        }

        if (!isReplaying && journal is not null && journal.IsAnswerDue(calls))
        {
            journal.SaveAnswer(Snapshot(StopReason.Running));
        }

        options.Progress?.Report(new SolveProgress(
            iteration, calls, budget, answer!.X.AsReadOnly(), answer.Y.AsReadOnly(), answer.UpperValue, answer.Stationarity?.Value)
        {
            Responses = Responses,
        });
    }

    private void Resume(StoredRun? stored)
    {
        if (stored?.Leg is null)
        {
            BeginLeg(leg);
            return;
        }

        var isReplayed = stored.Leg.Revision == options.Method.Revision && Replay(stored, stored.Leg);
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
    private bool Replay(StoredRun stored, Leg storedLeg)
    {
        (leg, run, isReplaying) = (storedLeg, Start(storedLeg), true);
        history = [.. stored.History.Take(stored.HistoryBeforeLeg)];
        var changes = new Queue<BudgetChange>(stored.Budgets);
        var isFaithful = true;
        Prepare(stored.Values);
        while (isFaithful)
        {
            if (changes.TryPeek(out var change) && change.At <= Core.Gate.tally(run).Calls)
            {
                Apply(changes.Dequeue());
                Prepare(stored.Values);
            }
            else if (Pending is { IsComplete: true })
            {
                var known = history.Count;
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
