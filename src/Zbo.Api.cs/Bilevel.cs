namespace Zbo;

/// <summary>Solves bilevel problems from values of their two costs.</summary>
public static class Bilevel
{
    /// <summary>Finds a local minimum of ψ. A limit or a cancellation returns the answer so far, and does not throw.</summary>
    /// <example><code>
    /// var result = Bilevel.Solve(problem, new SolveOptions { MaxEvaluations = 10_000 });
    /// Console.WriteLine(result);
    /// </code></example>
    /// <exception cref="ArgumentException">An argument is wrong. Nothing was evaluated.</exception>
    /// <exception cref="CheckpointException">The checkpoint cannot be used. It was left as it was.</exception>
    /// <exception cref="SolveException">A cost or another of the caller's functions threw.</exception>
    public static BilevelResult Solve(BilevelProblem problem, SolveOptions? options = null, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(problem);
        options ??= new SolveOptions();
        ArgumentOutOfRangeException.ThrowIfLessThan(options.Workers, 1, nameof(options.Workers));
        ArgumentOutOfRangeException.ThrowIfGreaterThan(options.Workers, 4096, nameof(options.Workers));
        var evaluator = options.Evaluator ?? EvaluatorFor(problem, options.Workers);
        using var owned = options.Evaluator is null ? evaluator as IDisposable : null;
        var isOneAtATime = problem.Follower == FollowerKind.Solver || (problem.Follower == FollowerKind.Both && problem.IsDiscrete);
        if (isOneAtATime && options.Method is AutoMethod { BatchSize: 1, Goal.IsMinimum: true } && (options.Workers > 1 || options.Evaluator is not null))
        {
            options.OnWarning?.Invoke(Summary.IdleWorkers);
        }

        using var stopping = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        if (options.TimeLimit is { Ticks: > 0, TotalDays: < 49 } limit)
        {
            stopping.CancelAfter(limit);
        }

        // The caller's token is set a moment before the linked one, and a cost may notice in between.
        var token = stopping.Token;
        bool IsStopping() => token.IsCancellationRequested || cancellation.IsCancellationRequested;
        bool Evaluate(EvaluationBatch batch)
        {
            try
            {
                batch.Abort = cancellation;
                evaluator.Evaluate(batch, token);
            }
            catch (OperationCanceledException) when (IsStopping())
            {
                // A cost that honours the cancellation has done no wrong.
            }

            return batch.IsComplete || IsStopping() ? batch.IsComplete : throw new InvalidOperationException("The evaluator returned before it had reported every value.");
        }

        BilevelResult Drive(Outdated? earlier)
        {
            using var driver = new Driver(problem, options, IsStopping, earlier);
            Outdated? outdated = null;
            try
            {
                outdated = driver.Recheck(Evaluate);
                while (outdated is null && driver.Pending is { } batch && !IsStopping() && Evaluate(batch))
                {
                    driver.TryCommit();
                }
            }
            catch (OperationCanceledException) when (IsStopping())
            {
                // Nor has a callback.
            }
            catch (Exception error) when (error is not CheckpointException)
            {
                throw new SolveException(driver.Finish(StopReason.Failed), error);
            }

            return outdated is null ? driver.Finish(cancellation.IsCancellationRequested ? StopReason.Cancelled : StopReason.TimeLimit) : Drive(outdated);
        }

        return Drive(null);
    }

    /// <summary><see cref="Solve"/> on a thread of its own. A cancellation completes the task with the answer so far.</summary>
    /// <example><code>
    /// var result = await Bilevel.SolveAsync(problem, new SolveOptions { Workers = 8 }, cancellationToken);
    /// </code></example>
    public static Task<BilevelResult> SolveAsync(
        BilevelProblem problem, SolveOptions? options = null, CancellationToken cancellationToken = default, IProgress<SolveProgress>? progress = null)
    {
        var given = progress is null ? options : (options ?? new SolveOptions()) with { Progress = progress };
        return OnOwnThread(() => Solve(problem, given, cancellationToken));
    }

    /// <summary>Measures ∇ψ at a feasible x. It is the result's <see cref="BilevelResult.Hypergradient"/>. The checkpoint of a solve is left alone.</summary>
    public static BilevelResult Hypergradient(BilevelProblem problem, IEnumerable<double> x, SolveOptions? options = null, CancellationToken cancellation = default) =>
        Inspect(Core.Goal.Hypergradient, problem, x, options, cancellation);

    /// <summary><see cref="Hypergradient"/> on a thread of its own.</summary>
    public static Task<BilevelResult> HypergradientAsync(BilevelProblem problem, IEnumerable<double> x, SolveOptions? options = null, CancellationToken cancellationToken = default) =>
        OnOwnThread(() => Hypergradient(problem, x, options, cancellationToken));

    /// <summary>
    /// Finds the follower's answer to x, with ψ and the constraints there. For a worst case or a global search it looks in
    /// y's whole box. The options' checkpoint and record belong to a solve, and are left alone.
    /// </summary>
    /// <example><code>
    /// var whatIf = Bilevel.Respond(problem, [1.5]);
    /// Console.WriteLine($"{whatIf.Y} at {whatIf.UpperValue}");
    /// </code></example>
    public static BilevelResult Respond(BilevelProblem problem, IEnumerable<double> x, SolveOptions? options = null, CancellationToken cancellation = default) =>
        Inspect(Core.Goal.Response, problem, x, options, cancellation);

    /// <summary><see cref="Respond"/> on a thread of its own.</summary>
    public static Task<BilevelResult> RespondAsync(BilevelProblem problem, IEnumerable<double> x, SolveOptions? options = null, CancellationToken cancellationToken = default) =>
        OnOwnThread(() => Respond(problem, x, options, cancellationToken));

    private static Task<BilevelResult> OnOwnThread(Func<BilevelResult> run) =>
        Task.Factory.StartNew(run, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    private static BilevelResult Inspect(Core.Goal goal, BilevelProblem problem, IEnumerable<double> x, SolveOptions? options, CancellationToken cancellation)
    {
        ArgumentNullException.ThrowIfNull(problem);
        ArgumentNullException.ThrowIfNull(x);
        options ??= new SolveOptions();
        double[] at = [.. x];
        if (at.Length != problem.StartX.Count)
        {
            throw new ArgumentException($"x has {Plural.Of(at.Length, "entry", "entries")}, but the problem has {problem.StartX.Count}.", nameof(x));
        }

        var method = options.Method as AutoMethod ?? throw new ArgumentException("Only AutoMethod can measure at a given x.", nameof(options));
        method = method with { Goal = goal, Search = goal.IsResponse ? method.Search : SearchKind.Local };
        var checkpoint = goal.IsResponse || Checkpoint.IsOfAnother(options.Checkpoint, method) ? null : options.Checkpoint;
        return Solve(problem with { StartX = at }, options with { Method = method, Target = null, Checkpoint = checkpoint, Record = null, Reuse = null }, cancellation);
    }

    private static IEvaluator EvaluatorFor(BilevelProblem problem, int workers) => problem.Functions switch
    {
        { Solver: null, AsyncSolver: null, ConstrainedBatch: null } when problem.Follower != FollowerKind.Cost =>
            throw new ArgumentException("The problem's follower needs a solver: give it one with WithSolver.", nameof(problem)),
        { IsAwaited: true } => new AsyncEvaluator(problem, workers),
        { IsImmediate: true } => workers == 1 ? new SerialEvaluator(problem) : new ThreadEvaluator(new SerialEvaluator(problem), workers),
        { IsBatched: true } => new BatchEvaluator(problem.Functions, problem.StartX.Count + problem.StartY.Count),
        _ => throw new ArgumentException("The problem has no costs. Give it some, set SolveOptions.Evaluator, or use a BilevelSession.", nameof(problem)),
    };
}
