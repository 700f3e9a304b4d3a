using Zbo.Problems;

namespace Zbo.Bench;

/// <summary>The methods that Auto is compared with, each tuned in hindsight on the problem itself.</summary>
internal static class Rivals
{
    public const long PaperLimit = 150_000, NestedLimit = 600_000;

    public static double Penalty(Case problem) => Paper(
        problem,
        from loops in Loops()
        from radius in Radii(problem.Noise)
        select With(loops, new PenaltyMethod { RadiusX = radius, RadiusY = radius, Penalty = radius > 0.1 ? 5 : radius > 1e-3 ? 20 : 100 }));

    public static double Hessian(Case problem) => Paper(
        problem,
        from loops in Loops()
        from radius in Radii(problem.Noise)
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

    public static double Nested(Case problem)
    {
        var isRough = problem.Noise is NoiseKind.Fresh or NoiseKind.Rounded;
        var nests =
            from samples in problem.Seeds.Length > 1 ? new[] { 16, 64, 256, 1 } : [1]
            from outer in isRough ? new[] { 1, 0.3, 0.1 } : [1e-3, 1e-2, 1e-4, 0.1]
            from inner in isRough ? new[] { 0.3, 0.1 } : [1e-7]
            from tolerance in isRough ? new[] { 3e-2, 1e-3 } : [1e-5, 1e-3, 1e-7]
            select new NestedSolver(outer, inner, tolerance, samples);
        return Scoring.Tuned(nests, problem.Seeds, NestedLimit, (nest, seed, limit) => Cost(problem.Make(seed), problem.Target, nest, seed, limit));
    }

    private static double Cost(ReadyProblem ready, double target, NestedSolver nest, int seed, long limit)
    {
        static (double[], double[]) Ends(Core.Box? box, int size) => (box ?? Core.BoxModule.unbounded(size)) is var full ? (full.Min, full.Max) : default;
        var (score, core) = (new Score(ready, target, limit), ready.CoreProblem);
        bool GoOn(long spent, double[] x)
        {
            score.See(spent, x);
            return !score.IsSettled;
        }

        nest.Solve(ready.Problem, Ends(Core.RegionModule.box(core.XRegion)?.Value, core.StartX.Length), Ends(core.YBox?.Value, core.StartY.Length), seed, GoOn);
        return score.Cost;
    }

    private static double Paper(Case problem, IEnumerable<PaperMethod> grid) => Scoring.Tuned(
        grid.Select(method => method with { Answer = problem.Noise == NoiseKind.None ? AnswerKind.Last : AnswerKind.TailAverage }),
        problem.Seeds,
        PaperLimit,
        (method, seed, limit) => Scoring.Cost(problem.Make(seed), problem.Target, method, seed, limit));

    private static double[] Radii(NoiseKind noise) => noise switch
    {
        NoiseKind.Fresh => [0.2, 0.5],
        NoiseKind.Rounded => [0.03],
        _ => [1e-5],
    };

    private static IEnumerable<(double Outer, double Inner, int Length)> Loops() =>
        from length in new[] { 16, 64 }
        from inner in new[] { 1e-2, 3e-3, 3e-2, 1e-3, 1e-4 }
        from outer in new[] { 0.1, 0.03, 0.3, 0.01, 3 }
        select (outer, inner, length);

    private static PaperMethod With((double Outer, double Inner, int Length) loops, PaperMethod method) =>
        method with { OuterStep = loops.Outer, InnerStep = loops.Inner, InnerIterations = loops.Length, BatchSize = loops.Length };
}
