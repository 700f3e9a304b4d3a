namespace Zbo.Bench;

/// <summary>The evaluations that each method needs on the project's problems, as a Markdown table.</summary>
internal static class EvaluationTable
{
    private const long AutoBudget = 150_000;

    /// <summary><paramref name="names"/> keeps the sets whose titles start so; none keeps all.</summary>
    public static IEnumerable<string> Table(string[] names, bool withRivals)
    {
        foreach (var (title, cases) in new[] { ("development", Suite.Development()), ("held-out", Suite.HeldOut()), ("data", Suite.Data()) }.Where(set => names.Length == 0 || names.Any(set.Item1.StartsWith)))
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

    private static (string Row, (double InHindsight, double AsPaid) Ratio) Row(Case problem, bool withRivals)
    {
        var (auto, result) = problem.Seeds.Select(seed => Auto(problem, seed)).OrderBy(run => run.Cost).ElementAt(problem.Seeds.Length / 2);
        var ending = $"{result.Evaluations:N0}, {(result.StopReason == StopReason.EvaluationLimit ? "the budget" : result.StopReason.ToString().ToLowerInvariant())}";
        var row = $"| {problem.Make(0).Name} | {problem.Target:0.#e0} | {Scoring.Show(auto)} | {ending} |";
        if (!withRivals)
        {
            return (row, default);
        }

        double[] rivals = [Rivals.Penalty(problem), Rivals.Hessian(problem), Rivals.Nested(problem)];
        var (inHindsight, asPaid) = (rivals.Min() / auto, rivals.Min() / result.Evaluations);
        return ($"{row} {string.Join(" | ", rivals.Select(Scoring.Show))} | {(inHindsight is > 0 and < double.PositiveInfinity ? $"{inHindsight:F1} | {asPaid:F2}" : "|")} |", (inHindsight, asPaid));
    }

    private static (double Cost, BilevelResult Result) Auto(Case problem, int seed)
    {
        var ready = problem.Make(seed);
        var score = new Score(ready, problem.Target, AutoBudget);
        var result = Bilevel.Solve(ready.Problem, new SolveOptions { Seed = seed, MaxEvaluations = AutoBudget, Progress = new Watcher(now => score.See(now.Evaluations, now.X)) });
        return (score.Cost, result);
    }
}
