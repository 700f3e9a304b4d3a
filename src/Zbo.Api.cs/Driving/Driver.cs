using System.Diagnostics;
using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Core;
using Run = Zbo.Core.Run<object>;

namespace Zbo;

/// <summary>
/// Feeds values to the core's gate, and keeps what the core may not: history, progress and the checkpoint. A run is
/// a pure function of its values, so it resumes by being fed the stored ones again.
/// </summary>
internal sealed partial class Driver : IDisposable
{
    private const int TrackedEntries = 12;

    private readonly BilevelProblem problem;
    private readonly SolveOptions options;
    private readonly Replies replies;
    private readonly Core.Reuse reuse;
    private readonly long budget;
    private readonly CheckpointWriter? journal;
    private readonly RecordFile? record;
    private readonly EvaluationBatch batch;
    private readonly List<(string Code, string Sentence)> warnings = [];
    private readonly long started = Stopwatch.GetTimestamp();
    private readonly TimeSpan? elapsedBefore = TimeSpan.Zero;
    private List<HistoryPoint> history = [];
    private Leg leg;
    private Run run;
    private int reportedIterations = -1;
    private bool isReplaying, isDisposed;
    private long resumed;

    // The checkpoint's own answer, if the run was stopped before it had caught up with that.
    private BilevelResult? unreplayed;

    // A batch, part evaluated, that a smaller budget put aside. It keeps its numbers in the checkpoint, for a larger budget.
    private (Core.Batch Points, long Ordinal, Core.Tally Held)? parked;

    public Driver(BilevelProblem problem, SolveOptions options, Func<bool> isStopping, Outdated? outdated = null)
    {
        // A copy, so that no later change to the options reaches a run that has begun.
        (this.problem, this.options) = (problem, options with { });
        ArgumentNullException.ThrowIfNull(options.Method, nameof(options.Method));
        if (options.TimeLimit <= TimeSpan.Zero)
        {
            throw new ArgumentException("MaxTime must be positive.", nameof(options.MaxTime));
        }

        if (options.MaxResponses < 1 || (options.Target is { } target && !double.IsFinite(target)))
        {
            throw new ArgumentException("MaxResponses must be at least 1, and Target finite.", nameof(options));
        }

        (string Name, string? Path)[] files = [("Record", options.Record), ("Checkpoint", options.Checkpoint), ("Reuse", options.Reuse)];
        if (files.Where(file => file.Path?.Length > 0).GroupBy(file => FilePath.Resolve(file.Path!), file => file.Name).FirstOrDefault(same => same.Count() > 1) is { } clash)
        {
            throw new ArgumentException($"{string.Join(" and ", clash)} name the same file.", nameof(options));
        }

        var core = CoreAdapter.ToCore(problem);
        replies = new Replies(problem);
        if (options.Method is AutoMethod { IsGlobal: true, Goal.IsMinimum: true })
        {
            CoreAdapter.CheckGlobal(problem, core, replies.Layout);
        }

        reuse = options.Reuse is null ? Core.ReuseModule.none : Files.ReuseFile.Read(options.Reuse, problem, replies, message => Warn("reuse", message));
        budget = options.MaxEvaluations ?? (options.Method is PaperMethod { Iterations: not null } ? long.MaxValue : options.Method.DefaultBudget(core, replies.Layout, CoreAdapter.VariablesOf(problem, core)));
        leg = new Leg(options.Method.Revision, budget, outdated?.Answer.X, outdated?.Answer.Y, 0, 0, 0, 0, 0, options.MaxResponses, options.Target);
        run = Start(leg);
        StoredRun? stored = null;
        if (outdated is not null)
        {
            Warn("model-changed", $"The model no longer gives the replies that the checkpoint holds, so the run starts afresh from its answer. The old checkpoint is kept as {outdated.Kept}.");
        }

        if (options.Checkpoint is not null)
        {
            var header = new RunHeader(Fingerprint(), options.Method.Signature, options.Seed);
            journal = CheckpointWriter.Open(options.Checkpoint, header, Warn, out stored);
            elapsedBefore = stored?.Answer is { } before ? before.Elapsed : TimeSpan.Zero;
        }

        try
        {
            record = options.Record is null ? null : new RecordFile(options.Record, problem, stored, message => Warn("record", message));
            batch = new EvaluationBatch(replies, journal, options.IsFailure) { Listener = (record is null ? null : new Action<CompletedEvaluation>(record.Write)) + options.OnEvaluation };
            if (journal is null)
            {
                Prepare(null);
            }
            else
            {
                Resume(stored, isStopping);
            }

            resumed = stored is null ? 0 : Snapshot(StopReason.Running).Evaluations;
            if (resumed > 0)
            {
                options.OnResume?.Invoke(resumed);
            }

            options.OnStart?.Invoke(budget, LiveCount);
        }
        catch
        {
            Dispose();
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
        if (unreplayed is { } stored)
        {
            return stored with { StopReason = interruption, Advice = Summary.Unreplayed(interruption), ResumedEvaluations = stored.Evaluations };
        }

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
            Advice = Summary.Advice(reason, options.Method, outcome is null ? null : failure, found with { Responses = responses }, Core.Gate.isOutOfResponses(run) ? options.MaxResponses : null),
            UpperEvaluations = counts.Sum(count => count.UpperCalls),
            LowerEvaluations = counts.Sum(count => count.LowerCalls) - responses,
            Responses = responses,
            FailedEvaluations = counts.Sum(count => count.FailedCalls),
            ResumedEvaluations = resumed,
            Elapsed = elapsedBefore + Stopwatch.GetElapsedTime(started),
            Slices = reason == StopReason.Running ? [] : [.. findings.Slices.Value.Select(CoreAdapter.FromCore)],
            Iterations = leg.Iterations + Core.Gate.iterations(run),
            LastFailure = failure,
            Method = options.Method.Name,
            Seed = options.Seed,
            MaxEvaluations = budget,
            History = new HistoryTable([.. history]),
        };
        lock (warnings)
        {
            return result with { Warnings = [.. found.Warnings, .. warnings.Select(one => one.Sentence)], WarningCodes = [.. found.WarningCodes, .. warnings.Select(one => one.Code)] };
        }
    }

    /// <summary>Saves the result, and returns it.</summary>
    public BilevelResult Finish(StopReason interruption)
    {
        var result = Snapshot(interruption);
        if (journal is null || unreplayed is not null)
        {
            return result;
        }

        journal.SaveAnswer(result);
        journal.Flush();

        // Saving may have added a warning.
        return Snapshot(interruption) with { Elapsed = result.Elapsed };
    }

    public void Dispose()
    {
        if (!isDisposed)
        {
            isDisposed = true;
            journal?.Dispose();
            record?.Dispose();
        }
    }

    private long LiveCount() => Tally.Calls + (Pending?.Answered ?? 0);

    private void Warn(string message) => Warn("checkpoint", message);

    private void Warn(string code, string message)
    {
        lock (warnings)
        {
            warnings.Add((code, message));
        }

        options.OnWarning?.Invoke(message);
    }

    private Dictionary<string, string> Fingerprint()
    {
        double[] reused = [.. reuse.Recorded.SelectMany(call => call.Asked.X.Concat(call.Replied)), .. reuse.Plans.SelectMany(plan => plan.Item1.Append(plan.Item2))];
        return new(problem.Fingerprint().Concat(reused.Length == 0 ? [] : [new("file to reuse", BilevelProblem.Hash(reused))]));
    }

    private Run Start(Leg from)
    {
        var core = CoreAdapter.ToCore(problem with { StartX = from.X ?? problem.StartX, StartY = from.Y ?? problem.StartY });
        var (key, variables) = (Core.KeyModule.ofSeed(options.Seed), CoreAdapter.VariablesOf(problem, core));
        Core.Scheme<object> Create(Tuple<Core.Problem, FSharpList<Core.Recalled>> given)
        {
            var scheme = options.Method.Create(given.Item1, given.Item2, replies.Layout, variables, from.Spent == 0 ? key : Core.KeyModule.child(unchecked((int)from.Spent), key));
            scheme = problem.MaximiseUpper ? Core.Scheme.maximising(Core.Level.Upper, scheme) : scheme;
            return problem.MaximiseLower ? Core.Scheme.maximising(Core.Level.Lower, scheme) : scheme;
        }

        var launch = new Core.Launch(
            FuncConvert.FromFunc<Tuple<Core.Problem, FSharpList<Core.Recalled>>, Core.Scheme<object>>(Create), core, variables, options.Method is not AutoMethod { Goal.IsMinimum: false });
        return Limited(Core.LaunchModule.start(from.Budget, reuse, launch), from.MaxResponses - from.Responses, from.Target);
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
            batch.Reset(next!, parked is not { } aside ? calls : IsParked ? calls + aside.Points.Count : aside.Ordinal, leg.Spent, stored);
            if (stored is not null)
            {
                record?.Restore(batch.Restorations());
            }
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
            Report();
        }
    }

    private void Report()
    {
        var (calls, iteration) = (Tally.Calls, leg.Iterations + reportedIterations);
        var isKept = history.Count == 0 || calls > history[^1].Evaluations * 1.01;
        var isWatched = options.Progress is not null || options.OnProgress is not null;
        var answer = isKept || isWatched ? Core.Gate.answer(run) : null;
        if (isKept)
        {
            var known = Core.Gate.assessment(run);
            history.Add(new HistoryPoint(iteration, calls, answer!.UpperValue, answer.Stationarity?.Value, [.. answer.X.Take(TrackedEntries)])
            {
                UpperValueMargin = known.Margin?.Value,
                IsInfeasible = known.Warnings.Any(warning => warning.IsInfeasible),
                IsProvisional = Core.Gate.isProvisional(run),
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

        if (isWatched)
        {
            var progress = new SolveProgress(iteration, calls, budget, new Listed<double>(answer!.X), new Listed<double>(answer.Y), answer.UpperValue, answer.Stationarity?.Value)
            {
                Responses = Responses,
            };
            options.Progress?.Report(progress);
            options.OnProgress?.Invoke(progress);
        }
    }
}
