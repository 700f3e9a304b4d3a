namespace Zbo.Bench;

/// <summary>What a global search spends on SMD1 to 8 at 10 + 10, until its answer is accurate and stays so.</summary>
internal static class GlobalTable
{
    private const double Accuracy = 1e-6;
    private const int Seeds = 5;

    public static IEnumerable<string> Table(IEnumerable<int> numbers)
    {
        yield return "| Problem | Solved | In hindsight: median | least | most | Stops at: median | Error: median |\n|---|--:|--:|--:|--:|--:|--:|";
        foreach (var number in numbers)
        {
            var runs = Enumerable.Range(1, Seeds).AsParallel().AsOrdered().Select(seed => Run(number, seed)).ToList();
            double[] costs = [.. runs.Select(run => run.Reached)];
            static string Count(double count) => double.IsFinite(count) ? $"{count:N0}" : "unsolved";
            yield return $"| SMD{number} | {costs.Count(double.IsFinite)} of {Seeds} | {Count(Scoring.Median(costs))} | {Count(costs.Min())} | {Count(costs.Max())} | "
                + $"{Scoring.Median(runs.Select(run => run.Spent)):N0} | {Scoring.Median(runs.Select(run => run.Error)):0e0} |";
        }
    }

    private static (double Reached, double Spent, double Error) Run(int number, int seed)
    {
        var (smd, reached) = (new Smd(number, seed), double.PositiveInfinity);
        void See(IReadOnlyList<double> x, IReadOnlyList<double> y, long evaluations) =>
            reached = smd.Error(x, y) <= Accuracy ? Math.Min(reached, evaluations) : double.PositiveInfinity;
        var result = Bilevel.Solve(smd.Problem, new SolveOptions
        {
            Method = new AutoMethod { Search = SearchKind.Global },
            Seed = seed,
            MaxEvaluations = 200_000,
            Progress = new Watcher(now => See(now.X, now.Y, now.Evaluations)),
        });
        See(result.X, result.Y, result.Evaluations);
        return (reached, result.Evaluations, smd.Error(result.X, result.Y));
    }
}
