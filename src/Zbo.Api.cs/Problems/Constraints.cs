namespace Zbo;

/// <summary>A constraint that is cheap and exact. It is called on the solver's own thread, and counts as no evaluation.</summary>
public delegate double ConstraintFunction(ReadOnlySpan<double> x, ReadOnlySpan<double> y);

/// <summary>Several such constraints from one call, which fills in a value for each.</summary>
public delegate void VectorConstraintFunction(ReadOnlySpan<double> x, ReadOnlySpan<double> y, Span<double> values);

/// <summary>A cost that also fills in its level's <see cref="Constraints"/>: the inequalities, and then the equalities.</summary>
public delegate double ConstrainedObjective(ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed, Span<double> constraints);

/// <summary>A <see cref="ConstrainedObjective"/> that is awaited.</summary>
public delegate Task<double> AsyncConstrainedObjective(
    ReadOnlyMemory<double> x, ReadOnlyMemory<double> y, int seed, Memory<double> constraints, CancellationToken cancellation);

/// <summary>A reply for each of many independent points, in order: the cost, the inequalities and then the equalities.</summary>
public delegate IReadOnlyList<IReadOnlyList<double>> BatchReplies(IReadOnlyList<Evaluation> points);

/// <summary>The constraints that come with a level's cost, from the same call. Probes may break them, unlike bounds.</summary>
/// <param name="Inequalities">How many values must be at most 0.</param>
/// <param name="Equalities">How many values, after those, must be 0.</param>
public sealed record Constraints(int Inequalities, int Equalities = 0)
{
    /// <summary>No constraints.</summary>
    public static Constraints None { get; } = new(0);

    /// <summary>A name, or null, for each inequality and then each equality.</summary>
    public IReadOnlyList<string?>? Names { get; init; }

    internal int Count => Inequalities + Equalities;

    /// <summary>The counts, and any names.</summary>
    public override string ToString() =>
        $"{Inequalities} inequalities, {Equalities} equalities" + (Names?.Any(name => name is not null) == true ? $" ({string.Join(", ", Names)})" : "");
}

/// <summary>What a constraint holds its quantity to.</summary>
internal readonly record struct Limit(double Value, bool IsAtLeast, string? Name)
{
    /// <summary>The quantity as the core wants it, which holds at 0 or below.</summary>
    public double Excess(double quantity) => IsAtLeast ? Value - quantity : quantity - Value;

    public double Quantity(double excess) => IsAtLeast ? Value - excess : Value + excess;
}

/// <summary>Constraints that the solver computes itself, from one call.</summary>
internal sealed record KnownConstraints(Level Level, bool IsEquality, VectorConstraintFunction Function, IReadOnlyList<Limit> Limits)
{
    public double[] Excesses(double[] x, double[] y)
    {
        var values = Functions.Blank(Limits.Count);
        Function(x, y, values);
        return Functions.FirstUnfilled(values) is >= 0 and var place
            ? throw new InvalidOperationException($"A vector constraint did not fill in values[{place}].")
            : [.. Limits.Zip(values, (limit, quantity) => limit.Excess(quantity))];
    }
}
