using Zbo.Problems;

namespace Zbo.Comparisons;

/// <summary>A run's answer at one time.</summary>
/// <param name="Evaluations">The evaluations so far.</param>
/// <param name="Gap">The relative gap, which is 1 at the start and 0 at the minimum.</param>
public readonly record struct GapPoint(long Evaluations, double Gap);

/// <summary>One method on one problem, from one seed.</summary>
/// <param name="Problem">The problem's name.</param>
/// <param name="Method">The method's name.</param>
/// <param name="Seed">The run's seed.</param>
/// <param name="Variables">The variables of both levels.</param>
/// <param name="ToTarget">The evaluations after which the answer stayed within the target, or infinity.</param>
/// <param name="Ending">How the run ended, or why the method refused the problem.</param>
/// <param name="Gaps">The gap along the run.</param>
public sealed record ComparedRun(string Problem, string Method, int Seed, int Variables, double ToTarget, string Ending, IReadOnlyList<GapPoint> Gaps)
{
    /// <summary>The evaluations that the run took.</summary>
    public long Evaluations => Gaps[^1].Evaluations;

    /// <summary>The relative gap at its end.</summary>
    public double Gap => Gaps[^1].Gap;

    internal static ComparedRun Of(Contender method, SuiteEntry entry, int seed, ComparisonOptions options)
    {
        var (ready, score) = (entry.Make(seed), new Score(entry.Target));
        bool Tell(long evaluations, IReadOnlyList<double> x)
        {
            score.See(evaluations, ready.RelativeGap(x));
            return !(options.StopsEarly && score.IsSettled(options.MaxEvaluations));
        }

        string ending;
        try
        {
            ending = method.Run(ready.Problem, seed, options.MaxEvaluations, Tell);
        }
        catch (ArgumentException refusal) when (score.Gaps.Count == 1)
        {
            ending = $"Refused: {refusal.Message}";
        }

        return new(entry.Name, method.Name, seed, ready.Problem.StartX.Count + ready.Problem.StartY.Count, score.ToTarget, ending, score.Gaps);
    }

    internal double GapAt(double evaluations) => Gaps.Last(point => point.Evaluations <= evaluations).Gap;
}
