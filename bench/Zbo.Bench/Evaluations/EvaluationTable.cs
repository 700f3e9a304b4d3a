using Zbo.Comparisons;
using Zbo.Problems;

namespace Zbo.Bench;

/// <summary>The evaluations that each method needs on the project's problems, as a Markdown table.</summary>
internal static class EvaluationTable
{
    private const long AutoBudget = 150_000;

    /// <summary><paramref name="names"/> keeps the sets whose titles start so; none keeps all.</summary>
    public static IEnumerable<string> Table(string[] names, bool withRivals)
    {
        foreach (var (title, cases) in new[] { ("development", Suites.Development()), ("held-out", Suites.HeldOut()), ("data", Suites.Data()) }.Where(set => names.Length == 0 || names.Any(set.Item1.StartsWith)))
        {
            yield return $"\n### The {title} set\n";
            yield return "| Problem | Target | Auto in hindsight | Auto stops at |" + (withRivals ? " Penalty | Hessian | Nested | Ratio in hindsight | Ratio as paid |" : "");
            yield return "|---|--:|--:|---|" + (withRivals ? "--:|--:|--:|--:|--:|" : "");
            List<(double InHindsight, double AsPaid)> ratios = [];
            foreach (var (row, ratio) in cases.AsParallel().AsOrdered().WithMergeOptions(ParallelMergeOptions.NotBuffered).Select(problem => Row(problem, withRivals)))
            {
                yield return row;
                ratios.Add(ratio);
            }

            if (ratios.Where(ratio => ratio.InHindsight is > 0 and < double.PositiveInfinity).ToList() is [_, ..] finite)
            {
                yield return $"\nGeometric mean over the problems that Auto and a rival both solved ({finite.Count}): "
                    + $"{Scoring.GeometricMean(finite.Select(ratio => ratio.AsPaid)):F2} as paid, and {Scoring.GeometricMean(finite.Select(ratio => ratio.InHindsight)):F1} in hindsight.";
            }
        }
    }

    private static (string Row, (double InHindsight, double AsPaid) Ratio) Row(SuiteEntry problem, bool withRivals)
    {
        var noise = NoiseOf(problem);
        int[] seeds = noise is NoiseKind.Seeded or NoiseKind.Fresh ? [1, 2, 3] : [1];
        var auto = Comparison.Run([Contender.Of(new AutoMethod())], [problem], new() { Seeds = seeds, MaxEvaluations = AutoBudget, Workers = 1 })
            .Runs.OrderBy(run => run.ToTarget).ElementAt(seeds.Length / 2);
        var ending = $"{auto.Evaluations:N0}, {(auto.Ending == nameof(StopReason.EvaluationLimit) ? "the budget" : auto.Ending.ToLowerInvariant())}";
        var row = $"| {problem.Name} | {problem.Target:0.#e0} | {Scoring.Show(auto.ToTarget)} | {ending} |";
        if (!withRivals)
        {
            return (row, default);
        }

        var tuned = new Rivals(problem, noise, seeds);
        double[] rivals = [tuned.Penalty(), tuned.Hessian(), tuned.Nested()];
        var (inHindsight, asPaid) = (rivals.Min() / auto.ToTarget, rivals.Min() / auto.Evaluations);
        return ($"{row} {string.Join(" | ", rivals.Select(Scoring.Show))} | {(inHindsight is > 0 and < double.PositiveInfinity ? $"{inHindsight:F1} | {asPaid:F2}" : "|")} |", (inHindsight, asPaid));
    }

    /// <summary>The rivals' grids depend on the kind of noise, which a short run of Auto finds.</summary>
    private static NoiseKind NoiseOf(SuiteEntry problem) =>
        Bilevel.Solve(problem.Make(0).Problem, new SolveOptions { MaxEvaluations = 3000 }).LowerNoise?.Kind ?? NoiseKind.None;
}
