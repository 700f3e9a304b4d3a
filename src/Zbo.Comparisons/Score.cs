namespace Zbo.Comparisons;

/// <summary>Follows a run's gaps, to find the evaluations after which they stay within the target.</summary>
internal sealed class Score(double target)
{
    // A curve keeps a point for each 3% more evaluations.
    private const double Thinning = 1.03;

    // A run that has this share of its gap left after a sixth of its budget is taken to be hopeless.
    private const double Hopeless = 0.3;

    private readonly List<GapPoint> gaps = [new(0, 1)];

    /// <summary>The evaluations to the target, or infinity.</summary>
    public double ToTarget { get; private set; } = double.PositiveInfinity;

    public IReadOnlyList<GapPoint> Gaps => gaps;

    public void See(long evaluations, double gap)
    {
        ToTarget = gap <= target ? Math.Min(ToTarget, evaluations) : double.PositiveInfinity;
        if (gaps.Count > 1 && gaps[^1].Evaluations < Thinning * gaps[^2].Evaluations)
        {
            gaps.RemoveAt(gaps.Count - 1);
        }

        gaps.Add(new(evaluations, gap));
    }

    /// <summary>The answer has held for as long again as it took to reach, or could no longer do so within the budget.</summary>
    public bool IsSettled(long budget) => double.IsFinite(ToTarget)
        ? gaps[^1].Evaluations > 2 * ToTarget
        : gaps[^1].Evaluations > budget / 2 || (gaps[^1].Evaluations > budget / 6 && !(gaps[^1].Gap < Hopeless));
}
