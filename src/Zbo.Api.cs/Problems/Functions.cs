namespace Zbo;

/// <summary>A problem's costs, in whichever form the caller gave them.</summary>
internal sealed record Functions
{
    // A NaN that no computation yields, so that an entry which was never written can be told from a failure.
    private static readonly long Unfilled = BitConverter.DoubleToInt64Bits(double.NaN) | 0x7B0;

    public (Objective Upper, Objective Lower)? Plain { get; init; }

    public (AsyncObjective Upper, AsyncObjective Lower)? Async { get; init; }

    public BatchObjective? Batch { get; init; }

    public (ConstrainedObjective Upper, ConstrainedObjective Lower)? Constrained { get; init; }

    public (AsyncConstrainedObjective Upper, AsyncConstrainedObjective Lower)? AsyncConstrained { get; init; }

    public BatchReplies? ConstrainedBatch { get; init; }

    public FollowerSolver? Solver { get; init; }

    public AsyncFollowerSolver? AsyncSolver { get; init; }

    public bool IsImmediate => Plain is not null || Constrained is not null;

    public bool IsAwaited => Async is not null || AsyncConstrained is not null || AsyncSolver is not null || (Solver is not null && IsBatched);

    public bool IsBatched => Batch is not null || ConstrainedBatch is not null;

    public static double[] Blank(int length) => [.. Enumerable.Repeat(BitConverter.Int64BitsToDouble(Unfilled), length)];

    public static int FirstUnfilled(double[] values) => Array.FindIndex(values, value => BitConverter.DoubleToInt64Bits(value) == Unfilled);

    /// <summary>The reply of costs that are neither awaited nor batched.</summary>
    public double[] Reply(Level level, double[] x, double[] y, int seed, int length)
    {
        if (level == Level.Respond)
        {
            return [.. (Solver ?? throw NoSolver())(x, y, seed) ?? []];
        }

        if (Plain is { } plain)
        {
            return [Choose(level, plain)(x, y, seed)];
        }

        var reply = Blank(length);
        reply[0] = Choose(level, Constrained!.Value)(x, y, seed, reply.AsSpan(1));
        return Filled(level, reply);
    }

    public IReadOnlyList<IReadOnlyList<double>>? Reply(IReadOnlyList<Evaluation> points) =>
        ConstrainedBatch is { } whole ? whole(points) : Batch!(points)?.Select(value => new[] { value }).ToList();

    public async Task<IReadOnlyList<double>?> ReplyAsync(Evaluation point, int length, CancellationToken cancellation)
    {
        if (point.Level == Level.Respond && (ConstrainedBatch is null || Solver is not null || AsyncSolver is not null))
        {
            return AsyncSolver is { } solver ? await solver(point.X, point.Y, point.Seed, cancellation).ConfigureAwait(false) : Reply(point.Level, point.X, point.Y, point.Seed, length);
        }

        if (Async is { } plain)
        {
            return [await Choose(point.Level, plain)(point.X, point.Y, point.Seed, cancellation).ConfigureAwait(false)];
        }

        if (AsyncConstrained is { } constrained)
        {
            var reply = Blank(length);
            reply[0] = await Choose(point.Level, constrained)(point.X, point.Y, point.Seed, reply.AsMemory(1), cancellation).ConfigureAwait(false);
            return Filled(point.Level, reply);
        }

        return IsImmediate ? Reply(point.Level, point.X, point.Y, point.Seed, length)
            : IsBatched ? Reply([point])?[0]
            : throw new InvalidOperationException("The problem has no costs.");
    }

    /// <summary>Other costs, with the same solver.</summary>
    public Functions With(Functions costs) => costs with { Solver = Solver, AsyncSolver = AsyncSolver };

    private static InvalidOperationException NoSolver() => new("The problem's follower needs a solver: give it one with WithSolver.");

    private static T Choose<T>(Level level, (T Upper, T Lower) both) => level == Level.Upper ? both.Upper : both.Lower;

    private static double[] Filled(Level level, double[] reply) =>
        double.IsFinite(reply[0]) && FirstUnfilled(reply) is > 0 and var place
            ? throw new InvalidOperationException($"The {level.ToString().ToLowerInvariant()} cost did not fill in constraints[{place - 1}].")
            : reply;
}
