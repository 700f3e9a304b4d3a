using Zbo.Problems;

namespace Zbo.Bench;

/// <summary>Whether Auto's results can be trusted, over 200 random noisy problems with default settings.</summary>
internal static class Coverage
{
    public static (string[] Table, bool Holds) Measure()
    {
        var runs = Enumerable.Range(0, 200).AsParallel().Select(Run).ToList();
        var converged = runs.Where(run => run.IsConverged).ToList();
        var (covered, worst) = (runs.Count(run => run.IsCovered), converged.Select(run => run.LocalGap).DefaultIfEmpty().Max());
        string[] table =
        [
            "| Of 200 runs | |\n|---|--:|",
            $"| Those whose 95% interval covers the true ψ | {covered} |",
            $"| Those that state no interval | {runs.Count(run => !run.HasInterval)} |",
            $"| Those that say converged | {converged.Count} |",
            $"| The worst relative gap among those, to the local minimum that exact gradients reach from the answer | {worst:0.0e0} |",
            $"| The same, to the problem's reference minimum; bounds on y can make several | {converged.Max(run => run.Gap):0.0e0} |",
            $"| Those that end above 1e-2 | {runs.Count(run => run.Gap > 1e-2)} |",
        ];
        return (table, covered >= 180 && worst <= 1e-2);
    }

    private static (bool HasInterval, bool IsCovered, bool IsConverged, double Gap, double LocalGap) Run(int seed)
    {
        var random = new Random(seed);
        var (n, m, condition, size) = (random.Next(1, 9), random.Next(1, 9), Math.Pow(10, 2 * random.NextDouble()), Math.Pow(10, -2 * random.NextDouble()));
        var plain = (seed % 3) switch
        {
            0 => Synthetic.Quadratic(n, m, condition, 1000 + seed),
            1 => Synthetic.Curved(n, m, condition, 1000 + seed),
            _ => Synthetic.Bounded(n, m, condition, 1000 + seed),
        };
        var noisy = (seed / 3 % 4) switch
        {
            0 or 1 => plain.WithSeededNoise(size),
            2 => plain.WithFreshNoise(0.2 * size, seed),
            _ => plain.WithMultiplyingNoise(0.02 * size, seed),
        };
        var result = Bilevel.Solve(noisy.Problem, new SolveOptions { Seed = seed });
        return (result.UpperValueMargin is not null, Math.Abs(result.UpperValue - plain.Psi(result.X)) <= result.UpperValueMargin, result.StopReason == StopReason.Converged,
            plain.RelativeGap(result.X), plain.RelativeGap(result.X) - plain.RelativeGap(Scoring.Descend(plain, [.. result.X])));
    }
}
