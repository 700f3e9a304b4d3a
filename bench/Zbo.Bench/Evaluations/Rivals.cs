using Zbo.Comparisons;
using Zbo.Problems;

namespace Zbo.Bench;

/// <summary>The methods that Auto is compared with, each tuned in hindsight on the problem itself.</summary>
internal sealed class Rivals(SuiteEntry problem, NoiseKind noise, int[] seeds)
{
    private const long PaperLimit = 150_000, NestedLimit = 600_000;

    public double Penalty() => Paper(
        from loops in Loops()
        from radius in Radii()
        select With(loops, new PenaltyMethod { RadiusX = radius, RadiusY = radius, Penalty = radius > 0.1 ? 5 : radius > 1e-3 ? 20 : 100 }));

    public double Hessian() => Paper(
        from loops in Loops()
        from radius in Radii()
        let wide = Math.Max(radius, 1e-4)
        select With(loops, new HessianMethod
        {
            InverseStep = loops.Inner / 10,
            InverseIterations = 2 * loops.Length,
            UpperRadiusX = radius,
            UpperRadiusY = radius,
            LowerRadiusX = wide,
            LowerRadiusY = wide,
        }));

    public double Nested()
    {
        var isRough = noise is NoiseKind.Fresh or NoiseKind.Rounded;
        var nests =
            from samples in seeds.Length > 1 ? new[] { 16, 64, 256, 1 } : [1]
            from outer in isRough ? new[] { 1, 0.3, 0.1 } : [1e-3, 1e-2, 1e-4, 0.1]
            from inner in isRough ? new[] { 0.3, 0.1 } : [1e-7]
            from tolerance in isRough ? new[] { 3e-2, 1e-3 } : [1e-5, 1e-3, 1e-7]
            select Contender.Of(new NestedSolver(outer, inner, tolerance, samples));
        return Tuned(nests, NestedLimit);
    }

    private static IEnumerable<(double Outer, double Inner, int Length)> Loops() =>
        from length in new[] { 16, 64 }
        from inner in new[] { 1e-2, 3e-3, 3e-2, 1e-3, 1e-4 }
        from outer in new[] { 0.1, 0.03, 0.3, 0.01, 3 }
        select (outer, inner, length);

    private static PaperMethod With((double Outer, double Inner, int Length) loops, PaperMethod method) =>
        method with { OuterStep = loops.Outer, InnerStep = loops.Inner, InnerIterations = loops.Length, BatchSize = loops.Length };

    private double[] Radii() => noise switch
    {
        NoiseKind.Fresh => [0.2, 0.5],
        NoiseKind.Rounded => [0.03],
        _ => [1e-5],
    };

    private double Paper(IEnumerable<PaperMethod> grid) =>
        Tuned(grid.Select(method => Contender.Of(method with { Answer = noise == NoiseKind.None ? AnswerKind.Last : AnswerKind.TailAverage })), PaperLimit);

    /// <summary>The best of some settings, chosen in hindsight on the first seed, and its median count over all the seeds.</summary>
    private double Tuned(IEnumerable<Contender> settings, long limit)
    {
        double Count(Contender method, int seed, double most) =>
            Comparison.Run([method], [problem], new() { Seeds = [seed], MaxEvaluations = 2 * (long)Math.Min(limit, most), Workers = 1, StopsEarly = true }).Runs[0].ToTarget;
        var (best, record) = (default(Contender), double.PositiveInfinity);
        foreach (var setting in settings)
        {
            if (Count(setting, seeds[0], record) is var found && found < record)
            {
                (best, record) = (setting, found);
            }
        }

        return best is null ? record : Scoring.Median(seeds.Skip(1).Select(seed => Count(best, seed, limit)).Append(record));
    }
}
