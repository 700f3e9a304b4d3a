using Zbo.Comparisons;
using Zbo.Problems;

namespace Zbo.Bench;

/// <summary>What a global search spends on SMD1 to 8 at 10 + 10.</summary>
internal static class GlobalTable
{
    private const double Target = 1e-8;

    public static IEnumerable<string> Table(IEnumerable<int> numbers)
    {
        yield return "| Problem | Solved | In hindsight: median | least | most | Stops at: median | Last gap: median |\n|---|--:|--:|--:|--:|--:|--:|";
        foreach (var number in numbers)
        {
            var runs = Comparison.Run(
                [Contender.Of(new AutoMethod { Search = SearchKind.Global })], [new SuiteEntry(seed => Smd.Create(number, 10, 10, seed), Target)], new() { MaxEvaluations = 200_000 }).Runs;
            double[] counts = [.. runs.Select(run => run.ToTarget)];
            yield return $"| SMD{number} | {counts.Count(double.IsFinite)} of {runs.Count} | {Scoring.Show(Scoring.Median(counts))} | {Scoring.Show(counts.Min())} | {Scoring.Show(counts.Max())} | "
                + $"{Scoring.Median(runs.Select(run => (double)run.Evaluations)):N0} | {Scoring.Median(runs.Select(run => run.Gap)):0e0} |";
        }
    }
}
