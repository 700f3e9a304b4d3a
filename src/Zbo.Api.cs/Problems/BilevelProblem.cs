namespace Zbo;

/// <summary>Minimise ψ(x) = upper(x, y*(x)), where y*(x) minimises lower(x, y).</summary>
/// <example><code>
/// var problem = new BilevelProblem(
///     upper: (x, y, seed) => Math.Pow(x[0] - 1, 2) + Math.Pow(y[0] - 3, 2),
///     lower: (x, y, seed) => Math.Pow(y[0] - x[0], 2),
///     startX: [0.0], startY: [0.0]) { XSet = FeasibleSet.Box(0, 5) };
/// </code></example>
public sealed partial record BilevelProblem
{
    /// <summary>A problem without costs, for a <see cref="BilevelSession"/> or a <see cref="SolveOptions.Evaluator"/>.</summary>
    public BilevelProblem(IEnumerable<double> startX, IEnumerable<double> startY)
    {
        ArgumentNullException.ThrowIfNull(startX);
        ArgumentNullException.ThrowIfNull(startY);
        StartX = Array.AsReadOnly(startX.ToArray());
        StartY = Array.AsReadOnly(startY.ToArray());
    }

    /// <summary>A problem with two costs. The starts may be arrays, lists or MathNet vectors.</summary>
    public BilevelProblem(Objective upper, Objective lower, IEnumerable<double> startX, IEnumerable<double> startY)
        : this(startX, startY)
    {
        ArgumentNullException.ThrowIfNull(upper);
        ArgumentNullException.ThrowIfNull(lower);
        Functions = new() { Plain = (upper, lower) };
    }

    /// <summary>A problem whose costs are awaited, up to <see cref="SolveOptions.Workers"/> at a time.</summary>
    public BilevelProblem(AsyncObjective upper, AsyncObjective lower, IEnumerable<double> startX, IEnumerable<double> startY)
        : this(startX, startY)
    {
        ArgumentNullException.ThrowIfNull(upper);
        ArgumentNullException.ThrowIfNull(lower);
        Functions = new() { Async = (upper, lower) };
    }

    /// <summary>A problem whose costs are evaluated many points at a time.</summary>
    public BilevelProblem(BatchObjective batch, IEnumerable<double> startX, IEnumerable<double> startY)
        : this(startX, startY)
    {
        ArgumentNullException.ThrowIfNull(batch);
        Functions = new() { Batch = batch };
    }

    /// <summary>The leader's start.</summary>
    public IReadOnlyList<double> StartX { get; init; }

    /// <summary>The follower's start.</summary>
    public IReadOnlyList<double> StartY { get; init; }

    /// <summary>The leader's cost, if it was given as an <see cref="Objective"/>.</summary>
    public Objective? Upper => Functions.Plain?.Upper;

    /// <summary>The follower's cost, if it was given as an <see cref="Objective"/>.</summary>
    public Objective? Lower => Functions.Plain?.Lower;

    /// <summary>Where x may lie.</summary>
    public FeasibleSet XSet { get; init; } = FeasibleSet.Everywhere;

    /// <summary>Where y may lie: everywhere, or in a box.</summary>
    public FeasibleSet YSet { get; init; } = FeasibleSet.Everywhere;

    /// <summary>How the follower is stated. <see cref="WithSolver"/> sets it; set it yourself for a session or an evaluator.</summary>
    public FollowerKind Follower { get; init; }

    /// <summary>
    /// There is one cost, the leader's, and the follower makes it as bad as it can. <see cref="WorstCase"/> sets it; set it yourself
    /// for other forms of the cost. The lower level is asked for that same cost, and only if the follower has constraints.
    /// </summary>
    public bool IsWorstCase { get; init; }

    /// <summary>The leader's value is to be as high as possible. Results and targets keep that sign.</summary>
    public bool MaximiseUpper { get; init; }

    /// <summary>The follower's value is to be as high as possible.</summary>
    public bool MaximiseLower { get; init; }

    /// <summary>The constraints that come with the leader's cost. The follower ignores them.</summary>
    public Constraints UpperConstraints { get; init; } = Constraints.None;

    /// <summary>The constraints that come with the follower's cost. An x at which no y meets them is not allowed.</summary>
    public Constraints LowerConstraints { get; init; } = Constraints.None;

    /// <summary>The size of a typical change in each entry of x. Without it, Auto works from the start and the box.</summary>
    public IReadOnlyList<double>? XScale { get; init; }

    /// <summary>The size of a typical change in each entry of y.</summary>
    public IReadOnlyList<double>? YScale { get; init; }

    /// <summary>Whether each entry of x is an integer. No fraction is ever sent for one.</summary>
    public IReadOnlyList<bool>? XInteger { get; init; }

    /// <summary>The same for each entry of y. What a solver alone answers is taken as it is.</summary>
    public IReadOnlyList<bool>? YInteger { get; init; }

    /// <summary>Which of the follower's best answers the leader gets, where it has several.</summary>
    public TieRule Ties { get; init; }

    /// <summary>With pessimistic ties, how far above its least cost the follower may stay. By default what the noise allows.</summary>
    public double? TieTolerance { get; init; }
    /// <summary>Whether each entry of x is searched on a log scale, which needs a min above 0. Costs and results see plain units.</summary>
    public IReadOnlyList<bool>? XLogarithmic { get; init; }

    /// <summary>The same for each entry of y.</summary>
    public IReadOnlyList<bool>? YLogarithmic { get; init; }

    /// <summary>The leader's noise. Declaring it skips the test, and must be right.</summary>
    public NoiseKind UpperNoise { get; init; }

    /// <summary>The follower's noise.</summary>
    public NoiseKind LowerNoise { get; init; }

    /// <summary>A name for each entry of x, for summaries and reports.</summary>
    public IReadOnlyList<string>? XNames { get; init; }

    /// <summary>A name for each entry of y.</summary>
    public IReadOnlyList<string>? YNames { get; init; }

    /// <summary>Any text that tells these costs from others, such as a model's name and version. Part of the fingerprint.</summary>
    public string Identity { get; init; } = "";

    /// <summary>What reports call the problem. Not part of the fingerprint.</summary>
    public string? Name { get; init; }

    internal Functions Functions { get; private init; } = new();

    internal IReadOnlyList<KnownConstraints> KnownConstraints { get; private init; } = [];

    /// <summary>The design x whose worst case, the highest cost over y, is least. If y has finite bounds, every peak in y is searched for.</summary>
    /// <example><code>
    /// var problem = BilevelProblem.WorstCase((x, y, seed) => Math.Pow(x[0] - y[0], 2), startX: [0.8], startY: [0.0]) with { YSet = FeasibleSet.Box(-1, 1) };
    /// </code></example>
    public static BilevelProblem WorstCase(Objective cost, IEnumerable<double> startX, IEnumerable<double> startY) =>
        new(cost ?? throw new ArgumentNullException(nameof(cost)), cost, startX, startY) { IsWorstCase = true };

    /// <summary>A problem of the leader's cost and the follower's solver alone.</summary>
    /// <example><code>
    /// var problem = BilevelProblem.FromSolver((x, y, seed) => -x[0] * y[0], (x, warmStart, seed) => [10 - x[0]], startX: [1.0], startY: [0.0]);
    /// </code></example>
    public static BilevelProblem FromSolver(Objective upper, FollowerSolver solver, IEnumerable<double> startX, IEnumerable<double> startY) =>
        new BilevelProblem(upper, (_, _, _) => double.NaN, startX, startY) { Follower = FollowerKind.Solver }.WithSolver(solver);

    /// <summary>The same with a leader's cost that fills in its constraints.</summary>
    public static BilevelProblem FromSolver(ConstrainedObjective upper, Constraints constraints, FollowerSolver solver, IEnumerable<double> startX, IEnumerable<double> startY) =>
        new BilevelProblem(startX, startY) { Follower = FollowerKind.Solver, UpperConstraints = constraints }
            .WithConstrainedCosts(upper, (_, _, _, _) => double.NaN).WithSolver(solver);

    /// <summary>A problem of the leader's cost and the follower's solver, both awaited.</summary>
    public static BilevelProblem FromAsyncSolver(AsyncObjective upper, AsyncFollowerSolver solver, IEnumerable<double> startX, IEnumerable<double> startY) =>
        new BilevelProblem(upper, (_, _, _, _) => Task.FromResult(double.NaN), startX, startY) { Follower = FollowerKind.Solver }.WithAsyncSolver(solver);

    /// <summary>The same problem with the follower's own solver, beside its cost unless <see cref="Follower"/> says that there is none.</summary>
    public BilevelProblem WithSolver(FollowerSolver solver) =>
        WithFollower(Functions with { Solver = solver ?? throw new ArgumentNullException(nameof(solver)), AsyncSolver = null });

    /// <summary>The same with a solver that is awaited.</summary>
    public BilevelProblem WithAsyncSolver(AsyncFollowerSolver solver) =>
        WithFollower(Functions with { AsyncSolver = solver ?? throw new ArgumentNullException(nameof(solver)), Solver = null });

    /// <summary>The same problem, with costs in place of any that it had, which fill in <see cref="UpperConstraints"/> and <see cref="LowerConstraints"/>.</summary>
    public BilevelProblem WithConstrainedCosts(ConstrainedObjective upper, ConstrainedObjective lower) =>
        this with { Functions = Functions.With(new() { Constrained = Both(upper, lower) }) };

    /// <summary>The same with such costs that are awaited.</summary>
    public BilevelProblem WithAsyncConstrainedCosts(AsyncConstrainedObjective upper, AsyncConstrainedObjective lower) =>
        this with { Functions = Functions.With(new() { AsyncConstrained = Both(upper, lower) }) };

    /// <summary>The same with whole replies for many points at a time.</summary>
    public BilevelProblem WithBatchReplies(BatchReplies batch) =>
        this with { Functions = Functions.With(new() { ConstrainedBatch = batch ?? throw new ArgumentNullException(nameof(batch)) }) };

    /// <summary>Throws an <see cref="ArgumentException"/> that names the first thing wrong with the problem.</summary>
    public void Validate() => CoreAdapter.ToCore(this);

    /// <summary>Evaluates one point with whichever form of the costs the problem has. It gives the whole reply, as <see cref="EvaluationBatch.ReportReply"/> takes it.</summary>
    public async Task<double[]> ReplyAsync(Evaluation point, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(point);
        return Replies.Checked(this, point.Level, await Functions.ReplyAsync(point, ReplyLength(point.Level), cancellation).ConfigureAwait(false));
    }

    internal FeasibleSet SetOf(Level level) => level == Level.Upper ? XSet.Sized(StartX.Count) : YSet.Sized(StartY.Count);

    internal string NameOf(Level level, int index) => level == Level.Upper ? XNames?[index] ?? $"x[{index}]" : YNames?[index] ?? $"y[{index}]";

    internal Constraints ConstraintsOf(Level level) => level == Level.Upper ? UpperConstraints : LowerConstraints;

    internal int ReplyLength(Level level) => level == Level.Respond ? StartY.Count : 1 + ConstraintsOf(level).Count;

    internal bool HasLongReplies => UpperConstraints.Count + LowerConstraints.Count > 0 || Follower != FollowerKind.Cost;

    internal BilevelProblem WithCosts(Objective upper, Objective lower) => this with { Functions = Functions.With(new() { Plain = Both(upper, lower) }) };

    private static (T Upper, T Lower) Both<T>(T upper, T lower) =>
        (upper ?? throw new ArgumentNullException(nameof(upper)), lower ?? throw new ArgumentNullException(nameof(lower)));

    private BilevelProblem WithFollower(Functions functions) => this with { Functions = functions, Follower = Follower == FollowerKind.Cost ? FollowerKind.Both : Follower };
}
