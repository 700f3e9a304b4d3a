using Zbo.Problems;

namespace Zbo.Bench;

/// <summary>A run of the scoreboard. Its statement is made afresh, so that fresh noise repeats.</summary>
internal sealed record Entry(string Suite, string Name, Func<Statement> State);

/// <summary>The scoreboard's runs.</summary>
internal static class Lineup
{
    private static readonly (string Name, Func<ReadyProblem, ReadyProblem> Add, double Target)[] Noises =
    [
        ("exact", ready => ready, 1e-4),
        ("rounded", ready => ready.Rounded(6), 1e-3),
        ("seeded", ready => ready.WithSeededNoise(0.2), 1e-2),
        ("fresh", ready => ready.WithFreshNoise(0.01, 1), 1e-2),
    ];

    public static IEnumerable<Entry> All() => [.. EveryWay(), .. ProblemSet(), .. ManyVariables(), .. Jumps(), .. KinkedScenarios()];

    private static IEnumerable<Entry> EveryWay() =>
        from way in Ways.All
        from ready in new[] { Synthetic.Quadratic(3, 2, 10, 201), Synthetic.Curved(2, 4, 100, 202), Synthetic.Curved(4, 3, 10, 203), Synthetic.Bounded(4, 4, 10, 204) }
        from noise in Noises
        select new Entry(way.Name, $"{ready.Name}, {noise.Name}", () => way.State(new Ways(noise.Add(ready), noise.Target)));

    private static IEnumerable<Entry> ProblemSet() =>
        Suites.Development().Select(one => new Entry("development set", one.Make(1).Name, () => Statement.Of(one.Make(1), one.Target) with { Options = new() { MaxEvaluations = 40_000 } }));

    /// <summary>The budget pays for few whole hypergradients, so half of the gap counts as solved.</summary>
    private static IEnumerable<Entry> ManyVariables() =>
        from ready in new[] { Synthetic.Quadratic(120, 120, 10, 205), Synthetic.Curved(200, 20, 10, 206) }
        from noise in Noises[2..]
        select new Entry("many variables", $"{ready.Name}, {noise.Name}", () => Statement.Of(noise.Add(ready), 0.5));

    /// <summary>Mirrlees' problem, whose optimum lies where the follower changes basin: at x = 1, with y = 0.9575.</summary>
    private static IEnumerable<Entry> Jumps()
    {
        static double Follower(double x, double y) => (-x * Math.Exp(-Math.Pow(y + 1, 2))) - Math.Exp(-Math.Pow(y - 1, 2));
        static double Leader(double x, double y) => Math.Pow(x - 2, 2) + Math.Pow(y - 1, 2);

        // The deeper well is on the left beyond x = 1. The allowance is for an answer that sits on the jump.
        static double Psi(double[] x) => Leader(x[0], MathNet.Numerics.FindMinimum.OfScalarFunctionConstrained(y => Follower(x[0], y), x[0] > 1 + 1e-5 ? -2 : 0, x[0] > 1 + 1e-5 ? 0 : 2, 1e-9));
        return new[] { (0.2, 1.5), (2.5, -1.0), (1.8, 0.5) }.Select(start => new Entry("global, jumps", $"from {start}", () => new Statement(
            new((x, y, _) => Leader(x[0], y[0]), (x, y, _) => Follower(x[0], y[0]), [start.Item1], [start.Item2]) { XSet = FeasibleSet.Box(0, 3), YSet = FeasibleSet.Box(-2, 2) },
            Psi,
            Psi([1]),
            1e-3).Globally()));
    }

    /// <summary>Each scenario's follower is kinked, as simulated agents make it, and their mean is smooth.</summary>
    private static IEnumerable<Entry> KinkedScenarios()
    {
        const int Agents = 30;
        Statement Kinked(ReadyProblem ready)
        {
            double Lower(ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed)
            {
                var (misses, tastes) = (Core.Vec.subtract([.. y], ready.Response(x.ToArray())), Core.Gaussian.direction(Agents * y.Length, Core.KeyModule.ofSeed(seed)));
                return tastes.Select((taste, k) => Math.Abs(misses[k % misses.Length] - taste)).Sum() / Agents;
            }

            return Statement.Of(ready, 5e-2) with { Problem = ready.Problem.WithCosts(ready.Problem.Upper!, Lower) };
        }

        return Enumerable.Range(207, 4).Select(seed => new Entry("kinked scenarios", $"seed {seed}", () => Kinked(Synthetic.Curved(2, 3, 10, seed))));
    }
}
