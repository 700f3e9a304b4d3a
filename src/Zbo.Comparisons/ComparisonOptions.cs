namespace Zbo.Comparisons;

/// <summary>How a comparison is run.</summary>
public sealed record ComparisonOptions
{
    /// <summary>Each method runs on each problem once for each of these seeds. By default they are 1 to 5.</summary>
    public IReadOnlyList<int> Seeds { get; init; } = [1, 2, 3, 4, 5];

    /// <summary>The budget of each run. By default 40,000.</summary>
    public long MaxEvaluations { get; init; } = 40_000;

    /// <summary>How many runs may go on at once. By default one for each processor, so the costs must be safe to call from several threads.</summary>
    public int Workers { get; init; } = Environment.ProcessorCount;

    /// <summary>
    /// Saves time where only the evaluations to the target matter. A run then stops once it has stayed within the target for as long again
    /// as it took to get there. It is given up if it is outside the target after half of its budget, or has 30% of its gap left after a sixth.
    /// </summary>
    public bool StopsEarly { get; init; }
}
